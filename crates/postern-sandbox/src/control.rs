//! The control port: each call is a question to the network's thread.

use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::sandbox::Sandbox;
use postern_model::Error;
use postern_model::address::{Address, PhoneNumber};
use postern_model::sandbox::{
    ActionResult, CodeEntry, DeviceConfirmation, DeviceOffer, Fault, LinkedDevice, NewDevice, Phone, PhoneAction,
    PhoneMessage, PhoneMessageId, PhoneSetup, PhoneState, ReceivedMessage, SandboxInfo, Scan, SentMessage,
};

use crate::cdn::Cdn;
use crate::network::{CodeExchange, Network, Pairing, internal};
use crate::noise::public;
use crate::{SimulatedWhatsApp, files, history};

const MOST_HISTORY: u32 = 1_000_000;
const PAIRING_DEADLINE: Duration = Duration::from_secs(25);

impl SimulatedWhatsApp {
    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Network) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.server().await?.network.ask(question).await
    }

    async fn with_files<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Cdn) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let cdn = self.server().await?.cdn.clone();
        tokio::task::spawn_blocking(move || work(&cdn)).await.map_err(|_| Error::ShuttingDown)?
    }

    async fn share_history(
        &self,
        phone: &PhoneNumber,
        chats: &[PhoneNumber],
        messages: u32,
        days: u32,
    ) -> Result<(), Error> {
        if !(1..=10_000).contains(&chats.len()) || messages > MOST_HISTORY || days > 36_500 {
            return Err(Error::invalid(
                "messages",
                format!("may be up to {MOST_HISTORY}, in 1 to 10000 chats and up to 36500 days"),
            ));
        }
        for first in (0..messages).step_by(history::MESSAGES_PER_CHUNK as usize) {
            let (phone, chats) = (phone.clone(), chats.to_vec());
            let notice = self
                .with_files(move |cdn| {
                    history::chunk(cdn, &chats, first, messages, days).map(Box::new).map_err(internal)
                })
                .await?;
            self.ask(move |network| network.tell_own_devices(&phone, &notice)).await?;
        }
        Ok(())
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

    async fn send(&self, from: PhoneNumber, mut message: PhoneMessage) -> Result<PhoneMessageId, Error> {
        let (caption, for_channel) = (message.text.clone(), matches!(message.to, Address::Channel(_)));
        let is_strict = self.conditions.is_strict;
        let media = match message.media.take() {
            Some(media) => Some(
                self.with_files(move |cdn| files::attach(cdn, media, caption, for_channel, is_strict).map(Box::new))
                    .await?,
            ),
            None => None,
        };
        self.ask(move |network| network.send_as_phone(&from, message, media.map(|media| *media))).await
    }

    async fn act(&self, phone: PhoneNumber, action: PhoneAction) -> Result<ActionResult, Error> {
        if let PhoneAction::ShareHistory { chats, messages, days } = &action {
            self.share_history(&phone, chats, *messages, *days).await?;
        }
        self.ask(move |network| network.act(&phone, action)).await
    }

    async fn state(&self, phone: PhoneNumber) -> Result<PhoneState, Error> {
        self.ask(move |network| network.phone_state(&phone)).await
    }

    async fn inbox(&self, phone: PhoneNumber) -> Result<Vec<ReceivedMessage>, Error> {
        let inbox = self.ask(move |network| Ok(network.phone(&phone)?.history.inbox())).await?;
        self.with_files(|cdn| {
            Ok(inbox
                .into_iter()
                .map(|message| ReceivedMessage { media: files::open(cdn, &message), ..message })
                .collect())
        })
        .await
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
