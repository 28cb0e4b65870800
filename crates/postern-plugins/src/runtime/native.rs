//! The functions that the host's scripts get, as `js/native.d.ts` describes them.

use std::rc::Rc;
use std::time::{Duration, Instant};

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use postern_model::Error;
use rquickjs::context::EvalOptions;
use rquickjs::function::Opt;
use rquickjs::{Ctx, Exception, Function, Object, Result, TypedArray};

use super::MOST_CALLS;
use super::engine::Engine;

/// Text that has left the heap is not counted there, so it has limits of its own.
const MOST_BYTES_IN_FLIGHT: usize = 32 << 20;
const MOST_RESULT_BYTES: usize = 24 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

macro_rules! scripts {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../js/", $name, ".js")))),+] };
}

const SCRIPTS: [(&str, &str); 16] = scripts![
    "boot",
    "host/bridge",
    "host/context",
    "host/flow",
    "host/hooks",
    "host/main",
    "host/modules",
    "host/router",
    "host/timers",
    "platform/buffer",
    "platform/clone",
    "platform/crypto",
    "platform/events",
    "platform/intl",
    "platform/text",
    "platform/url"
];

fn throw(ctx: &Ctx<'_>, error: &Error) -> rquickjs::Error {
    let exception = Exception::from_message(ctx.clone(), &error.to_string());
    exception.and_then(|it| it.set("code", error.code()).map(|()| it)).map_or_else(|error| error, Exception::throw)
}

fn function<'js>(ctx: &Ctx<'js>, file: String, parameters: &str, body: &str, is_strict: bool) -> Result<Function<'js>> {
    let mut options = EvalOptions::default();
    (options.strict, options.filename) = (is_strict, Some(file));
    ctx.eval_with_options(format!("(function ({parameters}) {{{body}\n}})"), options)
}

fn script<'js>(ctx: Ctx<'js>, name: String) -> Result<Function<'js>> {
    let (_, source) = SCRIPTS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| Exception::throw_reference(&ctx, "no such script"))?;
    function(&ctx, format!("postern:{name}"), "module, native", source, true)
}

fn compile<'js>(ctx: &Ctx<'js>, engine: &Engine, path: String) -> Result<Function<'js>> {
    let file = engine.host.package.file(&path).ok_or_else(|| Exception::throw_reference(ctx, "no such file"))?;
    let text = String::from_utf8_lossy(file);
    let body = match text.trim_start_matches('\u{feff}') {
        json if path.ends_with(".json") => format!("module.exports = JSON.parse({})", serde_json::Value::from(json)),
        source if source.starts_with("#!") => format!("//{source}"),
        source => source.to_owned(),
    };
    function(ctx, path, "exports, require, module, __filename, __dirname", &body, false)
}

fn call(ctx: &Ctx<'_>, engine: &Engine, id: u32, json: String) -> Result<()> {
    let size = json.len();
    let has_room = {
        let in_flight = engine.calls_in_flight.borrow();
        in_flight.len() < MOST_CALLS
            && in_flight.values().sum::<usize>() + size <= MOST_BYTES_IN_FLIGHT
            && !in_flight.contains_key(&id)
    };
    if !has_room || engine.calls.try_send((id, json)).is_err() {
        let limit = format!("A plugin can have {MOST_CALLS} calls in flight, of 32 MB in all. Await some first.");
        return Err(throw(ctx, &Error::PluginLimit(limit)));
    }
    engine.calls_in_flight.borrow_mut().insert(id, size);
    Ok(())
}

/// Runs the host's scripts, and gives their entries.
pub(super) fn boot<'js>(ctx: &Ctx<'js>, engine: &Rc<Engine>) -> Result<Object<'js>> {
    let offered = Object::new(ctx.clone())?;
    macro_rules! offer {
        ($name:literal, $engine:ident, $function:expr) => {{
            let $engine = engine.clone();
            offered.set($name, Function::new(ctx.clone(), $function)?)?;
        }};
    }
    offer!("script", _engine, script);
    offer!("encode", _engine, |ctx: Ctx<'js>, text: String| TypedArray::<u8>::new_copy(ctx, text));
    offer!("decode", _engine, |base64: String| String::from_utf8_lossy(
        &BASE64_STANDARD.decode(base64).unwrap_or_default()
    )
    .into_owned());
    offer!("compile", engine, move |ctx: Ctx<'js>, path: String| compile(&ctx, &engine, path));
    offer!("serve", engine, move |ctx: Ctx<'js>, json: String| engine
        .answer_at_once(&json)
        .map_err(|error| throw(&ctx, &error)));
    offer!("call", engine, move |ctx: Ctx<'js>, id: u32, json: String| call(&ctx, &engine, id, json));
    offer!("again", engine, move || engine.again.set(true));
    offer!("finish", engine, move |id: u32, succeeded: bool, text: String| match text.len() <= MOST_RESULT_BYTES {
        true => engine.finish(id, succeeded, text),
        false => engine.finish(id, false, "its result is larger than 24 MB".to_owned()),
    });
    offer!("wakeIn", engine, move |Opt(milliseconds): Opt<f64>| {
        let wait = |it: f64| {
            Duration::try_from_secs_f64(it / 1000.0)
                .unwrap_or(LONGEST_WAIT)
                .clamp(Duration::from_millis(1), LONGEST_WAIT)
        };
        engine.wake_at.set(milliseconds.map(|it| Instant::now() + wait(it)));
    });
    let module = Object::new(ctx.clone())?;
    script(ctx.clone(), "boot".to_owned())?.call::<_, ()>((module.clone(),))?;
    module.get::<_, Function<'js>>("exports")?.call((offered,))
}
