//! `postern serve`: puts the gateway together, runs it, and takes it down in order.

use std::io::IsTerminal;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use postern_brokers::{RedisCache, WithAmqp};
use postern_cloud::CloudApi;
use postern_core::cluster::ClusterOptions;
use postern_core::media::MediaOptions;
use postern_core::ports::sandbox::Sandbox;
use postern_core::ports::shared_cache::SharedCache;
use postern_core::ports::webhook::WebhookTransport;
use postern_core::{Gateway, GatewayConfig};
use postern_http::{
    ApiOptions, Asset, DialectFormats, GuardedTransport, IdentityProvider, PeerClient, RemoteSandbox, ServerOptions,
};
use postern_media::MediaConverter;
use postern_model::Secret;
use postern_model::session::EngineKind;
use postern_plugins::{PluginOptions, Plugins};
use postern_sandbox::SimulatedWhatsApp;
use postern_whatsapp::{NativeEngine, NativeOptions, Server};

use crate::keys::{KeyFile, make_data_folder};
use crate::process::{self, say};
use crate::settings::Settings;
use crate::storage::{self, Storage};
use crate::{VERSION, demo, models, tls};

static DASHBOARD: &[Asset] = include!(concat!(env!("OUT_DIR"), "/assets.rs"));
const REQUEST_DRAIN: Duration = Duration::from_secs(5);
const SHUTDOWN_DEADLINE: Duration = Duration::from_secs(15);

pub(crate) async fn run(settings: Arc<Settings>, with_demo: bool) -> Result<()> {
    ensure!(
        !(with_demo && settings.cluster.is_enabled),
        "the demo runs alone; leave out --demo or ENABLE_CLUSTER_MODE"
    );
    let (termination, http) = (process::termination()?, &settings.http);
    let server_tls = http.certificate.as_ref().map(|files| files.server()).transpose()?;
    let Storage { store, cluster, key } = storage::open_to_serve(&settings).await?;
    let listener = process::listen(&http.host, http.port, "set another HOST or PORT").await?;
    let url = http.url(listener.local_addr()?.port());
    let given_key = settings.access.master_key.clone();
    let (master_key, is_new_key) =
        given_key.map_or_else(|| KeyFile::admin(&settings.data_dir).read_or_make(), |key| Ok((key, false)))?;

    let tls = tls::client()?;
    let sandbox: Arc<dyn Sandbox> = match &settings.sandbox_url {
        Some(url) => Arc::new(RemoteSandbox::new(url, tls.clone())?),
        None => Arc::new(SimulatedWhatsApp::on_demand(storage::sandbox_file(&settings)).under(settings.sandbox)),
    };
    let response_timeout = settings.response_timeout;
    let engine =
        |server, version| NativeEngine::new(NativeOptions { server, version, response_timeout, tls: tls.clone() });
    let whatsapp_url = settings.whatsapp_url.clone().map_or_else(|| postern_whatsapp::DEFAULT_URL.parse(), Ok)?;
    let cloud_url = settings.cloud_api_url.clone().map_or_else(|| postern_cloud::DEFAULT_URL.parse(), Ok)?;
    let formats = Arc::new(DialectFormats::new(url.clone()));
    let transport = Arc::new(GuardedTransport::new(settings.guard.clone(), tls.clone())?);
    let media = media_options(&settings, transport.clone(), tls.clone(), &url, key.derive("media links")).await?;
    let memory = models::memory(&settings, &tls)?;
    let options = PluginOptions {
        limits: settings.plugins.limits,
        network: transport.clone(),
        fetcher: transport.clone(),
        memory: memory.clone(),
        allows_unsigned_ingress: settings.plugins.allows_unsigned_ingress,
        base_url: url.clone(),
    };
    let plugins = Plugins::open(options, store.clone()).await?;
    let peers =
        cluster.as_ref().map(|_| PeerClient::new(key.derive("nodes"), tls.clone()).map(Arc::new)).transpose()?;
    let cluster = cluster.zip(peers.clone()).zip(settings.cluster.node_url.clone());
    let amqp = settings.cluster.amqp.clone();
    let webhook_transport: Arc<dyn WebhookTransport> = match amqp.clone() {
        Some(amqp) => Arc::new(WithAmqp::new(transport, amqp, tls.clone())),
        None => transport,
    };
    let access = settings.access.options(master_key.clone());
    let mut config = GatewayConfig::new(store, webhook_transport, formats.clone(), plugins.clone(), media, access);
    config.engines.add(EngineKind::Native, engine(Server::WhatsApp(whatsapp_url), settings.whatsapp_version));
    config.engines.add(EngineKind::Sandbox, engine(Server::Sandbox(sandbox.clone()), None));
    config.engines.add(EngineKind::Cloud, CloudApi { url: cloud_url, response_timeout, tls: tls.clone() });
    config.retention = settings.retention;
    config.default_engine = settings.engine;
    config.default_sessions = settings.default_sessions.clone();
    config.max_sessions = settings.max_sessions;
    config.link_timeout = settings.link_timeout;
    config.auto_reply_max_age = settings.auto_reply_max_age;
    config.disk = Some(Arc::new(settings.disk()));
    config.cluster =
        cluster.map(|((store, peers), url)| ClusterOptions { store, peers, url, version: VERSION.to_owned() });
    config.shared_cache = shared_cache(&settings, key.derive("redis")).await?;
    config.broker = amqp.map(|amqp| amqp.public_url());
    let gateway = Arc::new(Gateway::open(config).await?);
    formats.serve(&gateway);
    memory.start(gateway.clone());
    plugins.start(gateway.clone()).await?;
    if with_demo && let Err(error) = demo::set_up(&gateway, &*sandbox).await {
        gateway.shut_down().await;
        return Err(error.context("cannot set up the demo"));
    }

    let router = postern_http::gateway_router(ApiOptions {
        gateway: gateway.clone(),
        sandbox,
        plugins: plugins.clone(),
        plugin_catalog: settings.plugins.catalog.clone(),
        memory,
        mcp: settings.mcp.is_enabled.then_some(settings.mcp.options),
        dashboard: DASHBOARD,
        edge: http.edge.clone(),
        peers,
        identity_provider: settings.access.oidc.clone().map(|oidc| IdentityProvider::new(oidc, tls)).transpose()?,
        metrics_token: settings.access.metrics_token.clone(),
        base_url: url.clone(),
        version: VERSION,
        resident_memory: process::resident_memory,
        read_baileys: postern_whatsapp::read_baileys,
    });
    let (router, options, closing) =
        (router.await?, ServerOptions { tls: server_tls, ..http.server.clone() }, gateway.clone());
    let server =
        tokio::spawn(postern_http::serve(listener, router, options, async move { closing.shutdown_begun().await }));

    if let Err(refusal) = gateway.join().await {
        let _ = tokio::time::timeout(SHUTDOWN_DEADLINE, gateway.shut_down()).await;
        return Err(refusal.into());
    }
    tracing::info!(version = VERSION, url, "started");
    // Those who ask for JSON have a program reading.
    if !settings.log.is_json {
        greet(&settings, &url, is_new_key.then_some(&master_key), with_demo, gateway.sessions.list().is_empty());
        point_to_dashboard(&gateway, &url);
    }

    termination.await;
    tracing::info!("shutting down");
    gateway.leave().await;
    gateway.begin_shutdown();
    let _ = tokio::time::timeout(REQUEST_DRAIN, server).await;
    let closing = async {
        plugins.shut_down().await;
        gateway.shut_down().await;
    };
    let finished = tokio::time::timeout(SHUTDOWN_DEADLINE, closing).await;
    finished.context("the database did not answer during shutdown; what was acknowledged is safe")
}

/// Gateways that have one encryption key share their counts, and no others do.
async fn shared_cache(settings: &Settings, namespace: Secret) -> Result<Option<Arc<dyn SharedCache>>> {
    let Some(url) = &settings.cluster.redis_url else { return Ok(None) };
    Ok(Some(RedisCache::start(url, &namespace.expose()[..12]).await.context("REDIS_URL")?))
}

async fn media_options(
    settings: &Settings,
    fetcher: Arc<GuardedTransport>,
    tls: rustls::ClientConfig,
    url: &str,
    link_key: Secret,
) -> Result<MediaOptions> {
    // What is there was on its way when the last run ended.
    let scratch = settings.data_dir.join("uploads");
    let _ = tokio::fs::remove_dir_all(&scratch).await;
    make_data_folder(&scratch)?;
    let (limits, links_last) = (settings.media.limits, settings.media.links_last);
    Ok(MediaOptions {
        understanding: models::understanding(settings, &tls)?,
        blobs: storage::blobs(settings, tls)?,
        converter: Arc::new(MediaConverter),
        fetcher,
        limits,
        scratch,
        base_url: url.to_owned(),
        link_key,
        links_last,
    })
}

fn greet(settings: &Settings, url: &str, new_key: Option<&Secret>, with_demo: bool, is_empty: bool) {
    say(format_args!("Postern {VERSION} is listening on {url}"));
    let key_file = KeyFile::admin(&settings.data_dir).path;
    if let Some(key) = new_key {
        say(format_args!("\nYour admin API key is kept in {}", key_file.display()));
        // Anything but a terminal is likely to be someone's log.
        if std::io::stdout().is_terminal() {
            say(format_args!("  {}", key.expose()));
        }
        if settings.encryption_key.is_none() {
            let path = KeyFile::encryption(&settings.data_dir).path;
            say(format_args!("Back up {}: without it the database cannot be opened.", path.display()));
        }
    }
    if with_demo || is_empty {
        let key_in_shell = match &settings.access.master_key {
            Some(_) => "$API_MASTER_KEY".to_owned(),
            None => format!("$(cat '{}')", key_file.display()),
        };
        say(next_steps(url, &key_in_shell, with_demo));
    }
}

fn point_to_dashboard(gateway: &Gateway, url: &str) {
    if DASHBOARD.is_empty() {
        say("This build has no dashboard.");
    } else if !gateway.access.needs_setup() {
        say(format_args!("The dashboard is at {url}/"));
    } else if std::io::stdout().is_terminal()
        && gateway.cluster.is_none()
        && let Ok((token, _)) = gateway.access.begin_setup(None)
    {
        let link = postern_http::setup_url(url, &token);
        say(format_args!("To use the dashboard, open this one-time link within an hour:\n  {link}"));
    } else {
        // Whoever reads a log must not become the admin.
        say("To use the dashboard, get a one-time link with: postern user setup-link");
    }
}

fn next_steps(url: &str, key: &str, with_demo: bool) -> String {
    let postern = std::env::args().next().unwrap_or_else(|| "postern".to_owned());
    let send = |session: &str, to: &str| {
        format!(
            "  curl {url}/api/sessions/{session}/messages/send-text \\\n    -H \"X-API-Key: {key}\" \\\n    \
             -d '{{\"chatId\": \"{to}\", \"text\": \"Hello\"}}'"
        )
    };
    let steps = if with_demo {
        format!(
            "The session \"{}\" is linked to a simulated phone. In another terminal, write to the contact:\n{}\n\
             Then see the answer:\n  {postern} events tail --after 0",
            demo::SESSION,
            send(demo::SESSION, demo::CONTACT),
        )
    } else {
        format!(
            "Next, in another terminal, link a phone:\n  {postern} session add main\n  {postern} session link main\n\
             Then send a text:\n{}\nTo try it without a phone, run: {postern} serve --demo",
            send("main", "<number with country code>"),
        )
    };
    format!("\n{steps}\nThe API is described at {url}/api/docs\n")
}
