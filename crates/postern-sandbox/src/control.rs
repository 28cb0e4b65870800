//! The control port: each call is a question to the network's thread.

use std::time::Duration;

use async_trait::async_trait;
use postern_core::Error;
use postern_core::address::PhoneNumber;
use postern_core::sandbox::{
    CodeEntry, DeviceConfirmation, DeviceOffer, Fault, LinkedDevice, NewDevice, Phone, PhoneMessage, PhoneMessageId,
    PhoneSetup, ReceivedMessage, Sandbox, SandboxInfo, Scan, SentMessage,
};

use crate::SimulatedWhatsApp;
use crate::network::{CodeExchange, Network, Pairing};
use crate::noise::public;

const PAIRING_DEADLINE: Duration = Duration::from_secs(25);

impl SimulatedWhatsApp {
    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Network) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.server().await?.network.ask(question).await
    }
}

#[async_trait]
impl Sandbox for SimulatedWhatsApp {
    async fn info(&self) -> Result<SandboxInfo, Error> {
        let server = self.server().await?;
        Ok(SandboxInfo {
            ws_url: format!("ws://{}/ws/chat", server.address),
            root_public_key: hex::encode(public(&server.keys.root)),
            server_public_key: hex::encode(public(&server.keys.server)),
        })
    }

    async fn put_phone(&self, setup: PhoneSetup) -> Result<Phone, Error> {
        self.ask(move |network| network.put_phone(&setup).and_then(|_| network.describe(&setup.phone))).await
    }

    async fn phone(&self, phone: PhoneNumber) -> Result<Phone, Error> {
        self.ask(move |network| network.describe(&phone)).await
    }

    async fn send(&self, from: PhoneNumber, message: PhoneMessage) -> Result<PhoneMessageId, Error> {
        self.ask(move |network| network.send_as_phone(&from, message)).await
    }

    async fn inbox(&self, phone: PhoneNumber) -> Result<Vec<ReceivedMessage>, Error> {
        self.ask(move |network| Ok(network.phone(&phone)?.history.inbox())).await
    }

    async fn outbox(&self, phone: PhoneNumber) -> Result<Vec<SentMessage>, Error> {
        self.ask(move |network| Ok(network.phone(&phone)?.history.outbox())).await
    }

    async fn read_all(&self, phone: PhoneNumber) -> Result<(), Error> {
        self.ask(move |network| network.read_all(&phone)).await
    }

    async fn inject(&self, fault: Fault) -> Result<(), Error> {
        self.ask(move |network| network.inject(&fault)).await
    }

    async fn scan(&self, scan: Scan) -> Result<LinkedDevice, Error> {
        paired(self.ask(move |network| network.scan(&scan)).await?).await
    }

    async fn enter_code(&self, CodeEntry { code, phone }: CodeEntry) -> Result<LinkedDevice, Error> {
        let (link, wrapped_key) = self.ask(move |network| network.code_request(&phone)).await?;
        // Stretching the code takes a while, by design.
        let exchange = tokio::task::spawn_blocking(move || CodeExchange::new(&code, &wrapped_key));
        let exchange = exchange.await.map_err(|_| Error::ShuttingDown)??;
        paired(self.ask(move |network| network.answer_code_request(link, exchange)).await?).await
    }

    async fn offer_device(&self, device: NewDevice) -> Result<DeviceOffer, Error> {
        self.ask(move |network| network.offer_device(&device)).await
    }

    async fn confirm_device(&self, confirmation: DeviceConfirmation) -> Result<LinkedDevice, Error> {
        self.ask(move |network| network.confirm_device(&confirmation)).await
    }
}

async fn paired(pairing: Pairing) -> Result<LinkedDevice, Error> {
    match tokio::time::timeout(PAIRING_DEADLINE, pairing).await {
        Ok(Ok(outcome)) => outcome,
        _ => Err(Error::LinkRefused("the device did not finish pairing".to_owned())),
    }
}
