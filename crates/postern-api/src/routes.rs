//! The table of routes. No route can be added without saying who may use it.

use axum::Router;
use axum::routing::{MethodFilter, MethodRouter};
use postern_model::access::{Need, Permission, RateClass, Reach};
use postern_plugins::Ability;
use utoipa::openapi::HttpMethod;
use utoipa_axum::PathItemExt;
use utoipa_axum::router::UtoipaMethodRouter;

/// Who may use a route, and which rate limit it counts against.
#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// `None` asks for no credentials.
    pub need: Option<Need>,
    pub(crate) rate: RatePolicy,
    /// With this, which a plugin's own permissions give, the permission in `need` is not needed.
    pub delegated: Option<Ability>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum RatePolicy {
    Ordinary,
    Class(RateClass),
    Unlimited,
}

pub const PUBLIC: Policy = Policy { need: None, rate: RatePolicy::Ordinary, delegated: None };
pub const ANY_CALLER: Policy = Policy { need: Some(Need { permission: None, reach: Reach::Chat }), ..PUBLIC };

/// Only for a caller who is limited to no sessions or chats.
pub const fn gateway(permission: Permission) -> Policy {
    Policy::new(permission, Reach::Gateway)
}

/// The gate checks the session in the path. With none there, the handler must keep to the caller's sessions.
pub const fn session(permission: Permission) -> Policy {
    Policy::new(permission, Reach::Session)
}

/// As [`session`], for a handler that also keeps to the caller's chats.
pub const fn chat(permission: Permission) -> Policy {
    Policy::new(permission, Reach::Chat)
}

impl Policy {
    const fn new(permission: Permission, reach: Reach) -> Self {
        let rate = match permission {
            Permission::SessionsRead => RatePolicy::Class(RateClass::SessionRead),
            Permission::MessagesSend => RatePolicy::Class(RateClass::MessageSend),
            Permission::MessagesRead | Permission::MessagesSearch => RatePolicy::Class(RateClass::MessageRead),
            Permission::WebhooksManage => RatePolicy::Class(RateClass::Webhooks),
            // Simulated phones stand for the outside world, which a load test must not see slowed.
            Permission::SandboxManage => RatePolicy::Unlimited,
            _ => RatePolicy::Ordinary,
        };
        Self { need: Some(Need { permission: Some(permission), reach }), rate, delegated: None }
    }

    pub(crate) const fn or_who_may(self, ability: Ability) -> Self {
        Self { delegated: Some(ability), ..self }
    }

    /// For what a page reads again and again, which would use up a strict limit.
    pub const fn in_no_class(self) -> Self {
        Self { rate: RatePolicy::Ordinary, ..self }
    }

    pub const fn unlimited(self) -> Self {
        Self { rate: RatePolicy::Unlimited, ..self }
    }

    pub const fn counted_as(self, class: RateClass) -> Self {
        Self { rate: RatePolicy::Class(class), ..self }
    }
}

pub(crate) struct Route<S> {
    /// The handler's, which is also the operation's id.
    pub name: &'static str,
    pub path: String,
    pub policy: Policy,
    pub handler: MethodRouter<S>,
    /// Not called until someone asks for the OpenAPI document, which would otherwise take memory in every gateway.
    pub describe: fn() -> UtoipaMethodRouter<S>,
}

pub(crate) fn method_filter(methods: &[HttpMethod]) -> MethodFilter {
    methods.iter().map(PathItemExt::to_method_filter).reduce(MethodFilter::or).unwrap_or(MethodFilter::GET)
}

/// Stands for a handler in its description. With the real one, the compiler would check each handler twice.
pub(crate) async fn not_served() {}

/// Lists handlers, each with its [`Policy`]. A handler's `utoipa::path` gives its method and path.
macro_rules! table {
    ($($handler:ident => $policy:expr),+ $(,)?) => {{
        #[allow(unused_imports)]
        use {postern_model::access::Permission::*, utoipa::Path as _, $crate::routes::{ANY_CALLER, PUBLIC, chat, gateway, session}};
        pastey::paste! {
            vec![$($crate::routes::Route {
                name: stringify!($handler),
                path: [<__path_ $handler>]::path(),
                policy: $policy,
                handler: axum::routing::on($crate::routes::method_filter(&[<__path_ $handler>]::methods()), $handler),
                describe: || {
                    let $handler = $crate::routes::not_served;
                    utoipa_axum::routes!($handler)
                },
            }),+]
        }
    }};
}

pub(crate) use table;

pub(crate) fn mount<S: Clone + Send + Sync + 'static>(
    routes: Vec<Route<S>>,
    wrap: impl Fn(Route<S>) -> MethodRouter<S>,
) -> Router<S> {
    routes.into_iter().fold(Router::new(), |router, route| router.route(&route.path.clone(), wrap(route)))
}
