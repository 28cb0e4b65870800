//! The installed plugins, and what admins do with them.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::RwLock;
use postern_core::Gateway;
use postern_core::ports::media::Limit;
use postern_core::ports::store::{RecordWrite, Store};
use postern_model::{Error, Missing, StoreError, Timestamp};
use ring::digest::{SHA256, digest};
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::hooks::{Pipeline, Table};
use crate::lanes::Lanes;
use crate::manifest::Flaw;
use crate::plugin::{Plugin, Shared};
use crate::state::{PACKAGES, STATES, Setup, State, host_record};
use crate::{MOST_ZIP_BYTES, Package, PluginOptions, builtin, settings};

const MOST_PLUGINS: usize = 100;
const FAREWELL: Duration = Duration::from_secs(3);

pub struct Plugins {
    pub(crate) shared: Arc<Shared>,
    pub(crate) pipeline: Arc<Pipeline>,
    /// Keeps a chat's sends in order while their hooks run.
    pub(crate) sends: Lanes,
    pub(crate) installed: RwLock<BTreeMap<String, Arc<Plugin>>>,
    pub(crate) installing: tokio::sync::Mutex<()>,
}

/// What to do about a plugin that is there already.
#[derive(Debug, Clone, Copy)]
pub enum Installation<'a> {
    New,
    NewOrUpdate,
    UpdateOf(&'a str),
}

pub(crate) async fn unpack(zip: Bytes, source: String) -> Result<Package, Error> {
    tokio::task::spawn_blocking(move || Package::from_zip(&zip, &source)).await.unwrap_or(Err(Error::ShuttingDown))
}

impl Plugins {
    /// Reads what is installed. Until [`Self::start`] has started what is enabled, sends and deliveries wait.
    pub async fn open(options: PluginOptions, store: Arc<dyn Store>) -> Result<Arc<Self>, Error> {
        let (booted, closing) = (CancellationToken::new(), CancellationToken::new());
        let shared = Arc::new(Shared {
            options,
            store: store.clone(),
            gateway: OnceLock::new(),
            table: Table::default(),
            booted,
            closing,
        });
        let mut packages = builtin::packages().map(|it| Ok((it?, true))).collect::<Result<Vec<_>, Error>>()?;
        for id in store.record_names(host_record(PACKAGES, ""), u32::MAX).await? {
            match unpack(store.record(host_record(PACKAGES, &id)).await?.unwrap_or_default(), id).await {
                // It takes the place of one of that id which a later version has built in.
                Ok(package) => packages.push((package, false)),
                Err(error) => tracing::error!("{error}. Install it again; its settings and storage are kept"),
            }
        }
        let mut installed = BTreeMap::new();
        for (package, is_built_in) in packages {
            let state = stored_state(&*store, package.id()).await?;
            installed
                .insert(package.id().to_owned(), Plugin::new(&shared, Setup::new(package.into(), state), is_built_in));
        }
        let is_any_enabled = installed.values().any(|plugin| plugin.setup().state.is_enabled);
        if !is_any_enabled {
            shared.booted.cancel();
        }
        let pipeline = Pipeline::open(shared.clone(), is_any_enabled).await?;
        let (installed, installing) = (installed.into(), tokio::sync::Mutex::new(()));
        Ok(Arc::new(Self { shared, pipeline, sends: Lanes::default(), installed, installing }))
    }

    pub async fn start(&self, gateway: Arc<Gateway>) -> Result<(), Error> {
        let events = gateway.all_events(Some(self.pipeline.resumes_after())).await?;
        let _ = self.shared.gateway.set(gateway);
        let enabled: Vec<_> = self.all().into_iter().filter(|plugin| plugin.setup().state.is_enabled).collect();
        let (shared, pipeline) = (self.shared.clone(), self.pipeline.clone());
        tokio::spawn(async move {
            join_all(enabled.iter().map(|plugin| plugin.change(|it| async move { it.resume().await }))).await;
            shared.booted.cancel();
            pipeline.run(events).await;
        });
        Ok(())
    }

    /// For before the gateway closes its sessions. Events whose hooks do not finish get them at the next start.
    pub async fn shut_down(&self) {
        self.pipeline.drain().await;
        self.shared.closing.cancel();
        let running: Vec<_> = self.all().iter().filter_map(|plugin| plugin.runtime()).collect();
        let _ = tokio::time::timeout(FAREWELL, join_all(running.iter().map(|runtime| runtime.retire()))).await;
        let _ = self.pipeline.save().await;
    }

    pub(crate) fn all(&self) -> Vec<Arc<Plugin>> {
        self.installed.read().values().cloned().collect()
    }

    pub(crate) fn find(&self, id: &str) -> Result<Arc<Plugin>, Error> {
        self.installed.read().get(id).cloned().ok_or_else(|| Missing::Plugin.named(id))
    }

    pub(crate) async fn open_package(&self, zip: Bytes, source: &str) -> Result<Package, Error> {
        let package = unpack(zip, source.to_owned()).await?;
        let fits = package.manifest.check_fits(self.shared.options.allows_unsigned_ingress);
        fits.map_err(|flaw| flaw.of(package.id())).map(|()| package)
    }

    /// Gives the plugin's id. A new one is not enabled, and an update that fails leaves the old version running.
    pub async fn install(self: &Arc<Self>, zip: Bytes, source: &str, how: Installation<'_>) -> Result<String, Error> {
        if let Installation::UpdateOf(id) = how {
            self.find(id)?;
        }
        let package = Arc::new(self.open_package(zip.clone(), source).await?);
        let id = package.id().to_owned();
        if let Installation::UpdateOf(other) = how
            && other != id
        {
            return Err(Flaw::in_manifest("id", format!("must be {other}, the plugin that it is to update")).of(&id));
        }
        let (this, may_update) = (self.clone(), !matches!(how, Installation::New));
        let stored = RecordWrite::Put { key: host_record(PACKAGES, &id), value: zip, expires_at: None };
        let installing = tokio::spawn(async move {
            let _turn = this.installing.lock().await;
            let clash = |reason: &str| Err(Flaw::in_manifest("id", reason).of(&id));
            match this.find(&id) {
                Ok(plugin) if plugin.is_built_in => clash("a built-in plugin has this id. Choose another"),
                Ok(_) if !may_update => {
                    clash("a plugin with this id is installed already. Update it, or remove it first")
                }
                Ok(plugin) => plugin.change(|it| update(it, package, stored)).await,
                Err(_) => this.add(package, stored).await,
            }
            .map(|()| id)
        });
        installing.await.unwrap_or(Err(Error::ShuttingDown))
    }

    async fn add(&self, package: Arc<Package>, stored: RecordWrite) -> Result<(), Error> {
        if self.installed.read().len() >= MOST_PLUGINS {
            return Err(Error::PluginLimit(format!("At most {MOST_PLUGINS} plugins can be installed. Remove one.")));
        }
        let earlier = stored_state(&*self.shared.store, package.id()).await?;
        let setup = Setup::new(package, State { installed_at: Timestamp::now(), is_enabled: false, ..earlier });
        let plugin = Plugin::new(&self.shared, setup.clone(), false);
        plugin.save(setup, Some(stored)).await?;
        self.installed.write().insert(plugin.id.clone(), plugin);
        Ok(())
    }

    /// Fetches a package whose URL ends in `#sha256=` and its digest.
    pub async fn download(&self, url: &str) -> Result<Bytes, Error> {
        let mut url = Url::parse(url).map_err(|error| Error::invalid("url", format!("is not a URL ({error})")))?;
        let pinned =
            url.fragment().and_then(|it| hex::decode(it.strip_prefix("sha256=")?).ok()).filter(|it| it.len() == 32);
        let pinned =
            pinned.ok_or_else(|| Error::invalid("url", "must end in #sha256= and the file's SHA-256, in hex"))?;
        url.set_fragment(None);
        let bytes = self.fetch(url).await?;
        match digest(&SHA256, &bytes) {
            found if found.as_ref() == pinned => Ok(bytes.into()),
            found => Err(Error::invalid(
                "url",
                format!("the file is not the one that is pinned: its SHA-256 is {}", hex::encode(found)),
            )),
        }
    }

    pub(crate) async fn fetch(&self, url: Url) -> Result<Vec<u8>, Error> {
        let file = self.shared.gateway()?.media.scratch_file()?;
        let limit = Limit { most_bytes: MOST_ZIP_BYTES as u64, setting: "the plugin format" };
        self.shared.options.fetcher.fetch(url, &file, limit, false).await?;
        Ok(tokio::fs::read(&file).await?)
    }

    /// Its settings, storage and queued deliveries go with it.
    pub async fn remove(self: &Arc<Self>, id: &str) -> Result<(), Error> {
        let this = self.clone();
        let remove = |plugin: Arc<Plugin>| async move {
            if plugin.is_built_in {
                return Err(Error::invalid("pluginId", "a built-in plugin cannot be removed. Disable it"));
            }
            plugin.disable().await?;
            let records = [PACKAGES, STATES].map(|space| RecordWrite::Delete(host_record(space, &plugin.id)));
            let writes = records.into_iter().chain([RecordWrite::DeleteOwner(plugin.id.clone())]);
            this.shared.store.write_records(writes.collect(), None).await?;
            plugin.gone.cancel();
            this.installed.write().remove(&plugin.id);
            Ok(())
        };
        self.find(id)?.change(remove).await
    }

    pub async fn enable(&self, id: &str) -> Result<(), Error> {
        let plugin = self.find(id)?;
        self.pipeline.keep_progress().await?;
        plugin.change(|it| async move { it.enable().await }).await
    }

    pub async fn disable(&self, id: &str) -> Result<(), Error> {
        self.find(id)?.change(|it| async move { it.disable().await }).await
    }

    /// Gives it a new runtime. No event misses its hooks meanwhile.
    pub async fn reload(&self, id: &str) -> Result<(), Error> {
        let plugin = self.find(id)?;
        self.pipeline.keep_progress().await?;
        plugin.change(|it| async move { it.reload().await }).await
    }
}

pub(crate) async fn stored_state(store: &dyn Store, id: &str) -> Result<State, Error> {
    let Some(json) = store.record(host_record(STATES, id)).await? else { return Ok(State::default()) };
    Ok(serde_json::from_slice(&json).map_err(|error| StoreError::Corrupt(error.to_string()))?)
}

async fn update(plugin: Arc<Plugin>, package: Arc<Package>, stored: RecordWrite) -> Result<(), Error> {
    let next = Setup::new(package, State { installed_at: Timestamp::now(), ..plugin.setup().state.clone() });
    settings::check_kept(&next).map_err(|flaw| flaw.of(&plugin.id))?;
    plugin.restart_as(next, Some(stored)).await
}
