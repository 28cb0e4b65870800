//! The core goes by what an engine says that it can do, under whatever name the engine was added.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::access::{AccessOptions, LockoutRule};
use postern_core::media::{MediaOptions, UnderstandingOptions};
use postern_core::ports::engine::{CloudEngine, ConnectionContext, Engine, Inbox, Received};
use postern_core::ports::media::{Limit, Limits};
use postern_core::{Gateway, GatewayConfig, GatewayOptions, NewSession};
use postern_http::{DialectFormats, GuardedTransport};
use postern_model::cloud::CredentialsChange;
use postern_model::engine::{Capability, Ending};
use postern_model::session::{DisconnectCode, EngineKind};
use postern_model::{Error, Secret};
use postern_plugins::{PluginOptions, Plugins};
use postern_store::{Database, LocalBlobs, Sealing};
use tempfile::TempDir;

/// It never connects. With no list, it does not say what it can do, as no released engine does.
struct Idle(Option<&'static [Capability]>);

#[async_trait]
impl Engine for Idle {
    async fn run(&self, context: ConnectionContext) -> Ending {
        context.stop.cancelled().await;
        Ending::Stopped
    }

    fn capabilities(&self) -> &[Capability] {
        self.0.unwrap_or(Capability::OF_LINKED_DEVICE)
    }
}

#[async_trait]
impl CloudEngine for Idle {
    async fn receive(&self, _: &[u8], _: &[Inbox]) -> Result<Received, Error> {
        Ok(Received::default())
    }
}

async fn config(folder: &TempDir) -> GatewayConfig {
    #[expect(deprecated, reason = "it is the provider that the binary has")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(crypto).with_safe_default_protocol_versions().unwrap();
    let tls = tls.with_root_certificates(rustls::RootCertStore::empty()).with_no_client_auth();
    let transport = Arc::new(GuardedTransport::new(Default::default(), tls).unwrap());
    let sealing = Sealing { key: "1".repeat(64).parse().unwrap(), messages: false };
    let store = postern_store::open(Database::Sqlite(folder.path().join("postern.db")), &sealing).await.unwrap();
    let (minute, limit) = (Duration::from_secs(60), Limit { most_bytes: 1 << 20, setting: "" });
    let plugins = PluginOptions {
        limits: postern_plugins::Limits { heap_bytes: 1 << 24, call_time: minute, storage_bytes: 0, most_faults: 1 },
        network: transport.clone(),
        fetcher: transport.clone(),
        memory: postern_memory::Memory::new(Err("It is off.")),
        allows_unsigned_ingress: false,
        base_url: String::new(),
    };
    let media = MediaOptions {
        blobs: Arc::new(LocalBlobs(folder.path().join("media"))),
        converter: Arc::new(postern_media::MediaConverter),
        fetcher: transport.clone(),
        limits: Limits { image: limit, audio: limit, video: limit, document: limit, download: limit },
        scratch: folder.path().to_owned(),
        base_url: String::new(),
        link_key: Secret::new("links"),
        links_last: minute,
        understanding: UnderstandingOptions {
            transcriber: None,
            describer: None,
            audio: limit,
            image: limit,
            video: limit,
        },
    };
    let lockout = LockoutRule { most_failures: 0, lasts: minute };
    let access = AccessOptions { master_key: Secret::new("master"), logins_last: minute, rate_limits: None, lockout };
    let hooks = Plugins::open(plugins, store.clone()).await.unwrap();
    GatewayConfig::new(store, transport, Arc::new(DialectFormats::new(String::new())), hooks, media, access)
}

fn named(name: &str, engine: EngineKind) -> NewSession {
    NewSession { name: name.to_owned(), engine: Some(engine), ..NewSession::default() }
}

fn with_credentials(name: &str, engine: Option<EngineKind>) -> NewSession {
    let (phone_number_id, access_token) = (Some("1".to_owned()), Some(Secret::new("token")));
    let credentials = Some(CredentialsChange { phone_number_id, access_token, ..CredentialsChange::default() });
    NewSession { name: name.to_owned(), engine, credentials, ..NewSession::default() }
}

#[tokio::test]
async fn what_a_session_can_do_follows_from_its_engine_and_not_from_the_engines_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = config(&folder).await;
    config.engines.add(EngineKind::Native, Idle(Some(Capability::OF_CLOUD_API)));
    config.engines.add(EngineKind::Cloud, Idle(Some(Capability::OF_LINKED_DEVICE)));
    let gateway = Gateway::open(config).await.unwrap();
    let sessions = &gateway.sessions;

    let official = sessions.create(with_credentials("official", None)).await.unwrap().session;
    assert_eq!(official.engine, EngineKind::Native);
    assert!(sessions.cloud_credentials("official").unwrap().is_some());
    assert!(matches!(sessions.qr("official"), Err(Error::NotOnCloud(_))));
    assert!(gateway.own_session_api(&official.id).unwrap().can(Capability::BusinessAccount));

    let refused = sessions.create(with_credentials("device", Some(EngineKind::Cloud))).await;
    assert!(matches!(refused, Err(Error::Invalid { field, .. }) if field == "cloud"));
    sessions.create(named("device", EngineKind::Cloud)).await.unwrap();
    assert!(matches!(sessions.cloud_credentials("device"), Err(Error::NotCloud)));
    assert!(matches!(sessions.qr("device"), Err(Error::NotStarted)));
    gateway.shut_down().await;
}

#[tokio::test]
async fn a_session_whose_engine_is_absent_says_so_and_can_be_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::open(config(&folder).await).await.unwrap();
    gateway.sessions.create(named("orphan", EngineKind::Sandbox)).await.unwrap();
    gateway.sessions.start("orphan").await.unwrap();

    let disconnect = gateway.sessions.settled("orphan").await.unwrap().session.state.disconnect.unwrap();
    assert_eq!(disconnect.code, DisconnectCode::Rejected);
    assert!(disconnect.message.contains("has no sandbox engine"), "{}", disconnect.message);
    gateway.delete_session("orphan").await.unwrap();
    gateway.shut_down().await;
}

#[tokio::test]
async fn the_released_options_give_each_engine_the_capabilities_of_its_field() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder).await;
    let options = GatewayOptions {
        store: config.store,
        native_engine: Arc::new(Idle(None)),
        sandbox_engine: Arc::new(Idle(None)),
        cloud_engine: Arc::new(Idle(None)),
        webhook_transport: config.webhook_transport,
        formats: config.formats,
        hooks: config.hooks,
        media: config.media,
        access: config.access,
        retention: config.retention,
        default_engine: config.default_engine,
        default_sessions: config.default_sessions,
        max_sessions: None,
        link_timeout: config.link_timeout,
        cluster: None,
        shared_cache: None,
        broker: None,
    };
    let gateway = Gateway::start(options).await.unwrap();
    for &kind in EngineKind::ALL {
        let id = gateway.sessions.create(named(kind.name(), kind)).await.unwrap().session.id;
        let session = gateway.own_scope(&id).unwrap();
        assert_eq!(session.is_cloud(), kind == EngineKind::Cloud);
        assert_eq!(session.can(Capability::UseCredentials), kind == EngineKind::Cloud);
        assert_eq!(session.can(Capability::LinkPhone), kind != EngineKind::Cloud);
        assert_eq!(session.can(Capability::LinkSimulatedPhone), kind == EngineKind::Sandbox);
        assert!(gateway.duties.tenure(&id).is_some());
    }
    gateway.shut_down().await;
}
