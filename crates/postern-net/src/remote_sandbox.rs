//! Controls a sandbox that runs in another process.

use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::sandbox::Sandbox;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::sandbox::{
    ActionResult, CodeEntry, DeviceConfirmation, DeviceOffer, Fault, LinkedDevice, NewDevice, Phone, PhoneAction,
    PhoneMessage, PhoneMessageId, PhoneSetup, PhoneState, ReceivedMessage, SandboxInfo, Scan, SentMessage,
};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use url::Url;

use crate::{RemoteError, cause, direct_client};

const DEADLINE: Duration = Duration::from_secs(28);

pub struct RemoteSandbox {
    client: reqwest::Client,
    origin: String,
}

impl RemoteSandbox {
    pub fn new(url: &Url, tls: rustls::ClientConfig) -> Result<Self, reqwest::Error> {
        Ok(Self { client: direct_client(tls).timeout(DEADLINE).build()?, origin: url.origin().ascii_serialization() })
    }

    async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, Error> {
        self.call(self.client.get(format!("{}/api/sandbox/{path}", self.origin))).await
    }

    async fn post<T: DeserializeOwned>(&self, path: &str, body: impl Serialize) -> Result<T, Error> {
        self.call(self.client.post(format!("{}/api/sandbox/{path}", self.origin)).json(&body)).await
    }

    async fn call<T: DeserializeOwned>(&self, request: reqwest::RequestBuilder) -> Result<T, Error> {
        let unavailable = |error: reqwest::Error| {
            Error::SandboxUnavailable(format!(
                "{}; check that `postern sandbox` runs at {}",
                cause(&error),
                self.origin
            ))
        };
        let response = request.send().await.map_err(unavailable)?;
        if response.status().is_success() {
            response.json().await.map_err(unavailable)
        } else {
            Err(response.json::<RemoteError>().await.map_err(unavailable)?.into())
        }
    }
}

#[async_trait]
impl Sandbox for RemoteSandbox {
    async fn info(&self) -> Result<SandboxInfo, Error> {
        self.get("info").await
    }

    async fn put_phone(&self, phone: PhoneSetup) -> Result<Phone, Error> {
        self.post("phones", phone).await
    }

    async fn phone(&self, phone: PhoneNumber) -> Result<Phone, Error> {
        self.get(&format!("phones/{phone}")).await
    }

    async fn send(&self, from: PhoneNumber, message: PhoneMessage) -> Result<PhoneMessageId, Error> {
        self.post(&format!("phones/{from}/messages"), message).await
    }

    async fn inbox(&self, phone: PhoneNumber) -> Result<Vec<ReceivedMessage>, Error> {
        self.get(&format!("phones/{phone}/messages")).await
    }

    async fn outbox(&self, phone: PhoneNumber) -> Result<Vec<SentMessage>, Error> {
        self.get(&format!("phones/{phone}/sent")).await
    }

    async fn read_all(&self, phone: PhoneNumber) -> Result<(), Error> {
        self.post::<IgnoredAny>(&format!("phones/{phone}/read"), ()).await.map(drop)
    }

    async fn act(&self, phone: PhoneNumber, action: PhoneAction) -> Result<ActionResult, Error> {
        self.post(&format!("phones/{phone}/actions"), action).await
    }

    async fn state(&self, phone: PhoneNumber) -> Result<PhoneState, Error> {
        self.get(&format!("phones/{phone}/state")).await
    }

    async fn inject(&self, fault: Fault) -> Result<(), Error> {
        self.post::<IgnoredAny>("faults", fault).await.map(drop)
    }

    async fn scan(&self, scan: Scan) -> Result<LinkedDevice, Error> {
        self.post("scan", scan).await
    }

    async fn enter_code(&self, entry: CodeEntry) -> Result<LinkedDevice, Error> {
        self.post("pair", entry).await
    }

    async fn offer_device(&self, device: NewDevice) -> Result<DeviceOffer, Error> {
        self.post("devices", device).await
    }

    async fn confirm_device(&self, confirmation: DeviceConfirmation) -> Result<LinkedDevice, Error> {
        self.post("devices/confirm", confirmation).await
    }
}
