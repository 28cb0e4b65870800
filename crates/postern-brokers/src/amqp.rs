//! Publishes a webhook's deliveries to RabbitMQ. One counts as taken when the broker has confirmed it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use amqprs::callbacks::{ChannelCallback, DefaultConnectionCallback};
use amqprs::channel::{
    BasicPublishArguments, Channel, ConfirmSelectArguments, ExchangeDeclareArguments, QueueBindArguments,
    QueueDeclareArguments,
};
use amqprs::connection::{Connection, OpenConnectionArguments};
use amqprs::error::Error as AmqpError;
use amqprs::tls::TlsAdaptor;
use amqprs::{Ack, BasicProperties, Cancel, CloseChannel, FieldTable, FieldValue, Nack, Return};
use async_trait::async_trait;
use bytes::Bytes;
use http::HeaderMap;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use postern_core::ports::webhook::{Answer, Reply, WebhookTransport};
use postern_model::guard::Refused;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use url::Url;

const CONFIRM_DEADLINE: Duration = Duration::from_secs(10);
const HEARTBEAT_SECONDS: u16 = 30;

#[derive(Clone)]
pub struct AmqpSettings {
    pub url: Url,
    /// Names are at most 255 bytes.
    pub exchange: String,
    /// It is made and bound to all events, so that none is lost before a consumer comes.
    pub queue: Option<String>,
}

impl AmqpSettings {
    /// For lists and logs.
    pub fn public_url(&self) -> Url {
        let mut url = self.url.clone();
        let _ = (url.set_password(None), url.set_username(""), url.set_query(None));
        url
    }
}

/// Sends what is for an `amqp` URL to the broker, and the rest on.
pub struct WithAmqp {
    http: Arc<dyn WebhookTransport>,
    settings: AmqpSettings,
    tls: Arc<rustls::ClientConfig>,
    /// Held while publishing, as confirmations are numbered in that order.
    link: tokio::sync::Mutex<Option<Link>>,
}

struct Link {
    channel: Channel,
    _connection: Connection,
    published: u64,
    confirms: Confirms,
}

#[derive(Clone, Default)]
struct Confirms {
    /// By the number of the publication. True is taken.
    waiting: Arc<Mutex<BTreeMap<u64, oneshot::Sender<bool>>>>,
    broken: CancellationToken,
}

impl WithAmqp {
    pub fn new(http: Arc<dyn WebhookTransport>, settings: AmqpSettings, tls: rustls::ClientConfig) -> Self {
        Self { http, settings, tls: tls.into(), link: tokio::sync::Mutex::default() }
    }

    fn arguments(&self) -> OpenConnectionArguments {
        let (url, decoded) = (&self.settings.url, |text| percent_decode_str(text).decode_utf8_lossy().into_owned());
        let (host, is_secure) = (url.host_str().unwrap_or("localhost"), url.scheme() == "amqps");
        let user = Some(url.username()).filter(|user| !user.is_empty()).unwrap_or("guest");
        let (port, password) =
            (url.port().unwrap_or(if is_secure { 5671 } else { 5672 }), url.password().unwrap_or("guest"));
        let virtual_host = url.path().strip_prefix('/').filter(|name| !name.is_empty()).unwrap_or("/");
        let mut arguments = OpenConnectionArguments::new(host, port, &decoded(user), &decoded(password));
        arguments.virtual_host(&decoded(virtual_host)).connection_name("postern").heartbeat(HEARTBEAT_SECONDS);
        if is_secure {
            let name = host.trim_matches(['[', ']']).to_owned();
            arguments.tls_adaptor(TlsAdaptor::new(tokio_rustls::TlsConnector::from(self.tls.clone()), name));
        }
        arguments
    }

    async fn connect(&self) -> Result<Link, AmqpError> {
        // To a wrong login, RabbitMQ only hangs up.
        let advised = |error| {
            AmqpError::ConnectionOpenError(format!("{error}. Check the address, user, password and vhost in AMQP_URL"))
        };
        let (connection, confirms) = (Connection::open(&self.arguments()).await.map_err(advised)?, Confirms::default());
        connection.register_callback(DefaultConnectionCallback).await?;
        let (channel, AmqpSettings { exchange, queue, .. }) = (connection.open_channel(None).await?, &self.settings);
        channel.register_callback(confirms.clone()).await?;
        channel.exchange_declare(ExchangeDeclareArguments::new(exchange, "topic").durable(true).finish()).await?;
        if let Some(queue) = queue {
            channel.queue_declare(QueueDeclareArguments::durable_client_named(queue)).await?;
            channel.queue_bind(QueueBindArguments::new(queue, exchange, "#")).await?;
        }
        channel.confirm_select(ConfirmSelectArguments::default()).await?;
        let (watched, broken) = (connection.clone(), confirms.broken.clone());
        tokio::spawn(async move {
            broken.run_until_cancelled(watched.listen_network_io_failure()).await;
            broken.cancel();
        });
        Ok(Link { channel, _connection: connection, published: 0, confirms })
    }

    /// Gives the confirmation to wait for, and what tells that it will not come.
    async fn publish(
        &self,
        headers: &HeaderMap,
        body: Bytes,
    ) -> Result<(oneshot::Receiver<bool>, CancellationToken), AmqpError> {
        let mut slot = self.link.lock().await;
        // It is out of its place meanwhile, so a publication that is given up leaves no link with a wrong count.
        let mut link = match slot.take().filter(|link| !link.confirms.broken.is_cancelled() && link.channel.is_open()) {
            Some(link) => link,
            None => self.connect().await?,
        };
        let text = |name: &str| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let (event, (confirm, confirmed)) = (text("x-openwa-event"), oneshot::channel());
        let mut properties = BasicProperties::default();
        properties.with_persistence(true).with_content_type("application/json").with_message_type(event);
        properties.with_message_id(text("webhook-id")).with_headers(table(headers));
        let mut routing =
            BasicPublishArguments::new(&self.settings.exchange, &format!("{event}.{}", text("x-postern-session")));
        // Or it would be confirmed and lost, should someone delete the queue.
        routing.mandatory(self.settings.queue.is_some());
        link.published += 1;
        link.confirms.waiting.lock().insert(link.published, confirm);
        link.channel.basic_publish(properties, body.into(), routing).await?;
        Ok((confirmed, slot.insert(link).confirms.broken.clone()))
    }

    async fn deliver(&self, headers: &HeaderMap, body: Bytes) -> Result<bool, String> {
        let late = || "RabbitMQ did not confirm within 10 seconds".to_owned();
        let published = timeout(CONFIRM_DEADLINE, self.publish(headers, body)).await.map_err(|_| late())?;
        let (confirmed, broken) = published.map_err(|error| error.to_string())?;
        match timeout(CONFIRM_DEADLINE, broken.run_until_cancelled(confirmed)).await {
            Ok(Some(Ok(is_taken))) => Ok(is_taken),
            Ok(_) => Err("the connection to RabbitMQ ended".to_owned()),
            Err(_) => {
                broken.cancel();
                Err(late())
            }
        }
    }
}

fn table(headers: &HeaderMap) -> FieldTable {
    let mut table = FieldTable::new();
    for (name, value) in headers {
        if let (Ok(name), Some(Ok(value))) = (name.as_str().try_into(), value.to_str().ok().map(TryInto::try_into)) {
            table.insert(name, FieldValue::S(value));
        }
    }
    table
}

impl Drop for Link {
    fn drop(&mut self) {
        self.confirms.broken.cancel();
    }
}

#[async_trait]
impl WebhookTransport for WithAmqp {
    async fn check(&self, url: &Url) -> Result<(), Refused> {
        self.http.check(url).await
    }

    async fn post_within(&self, url: &Url, headers: HeaderMap, body: Bytes, timeout: Duration) -> (Reply, Answer) {
        match url.scheme().starts_with("amqp") {
            true => self.post(url, headers, body).await,
            false => self.http.post_within(url, headers, body, timeout).await,
        }
    }

    async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> (Reply, Answer) {
        if !url.scheme().starts_with("amqp") {
            return self.http.post(url, headers, body).await;
        }
        // A refusal, as by a full queue, says nothing against the event, so it counts as no answer.
        let reply = match self.deliver(&headers, body).await {
            Ok(true) => Reply::Status { code: 200, retry_after: None },
            Ok(false) => Reply::None("RabbitMQ refused it; a queue may be full or gone".to_owned()),
            Err(cause) => Reply::None(cause),
        };
        (reply, Answer::default())
    }
}

impl Confirms {
    fn settle(&self, number: u64, and_earlier: bool, is_taken: bool) {
        let is_taken = is_taken && !self.broken.is_cancelled();
        let first = if and_earlier { 0 } else { number };
        let mut waiting = self.waiting.lock();
        waiting.extract_if(first..=number, |_, _| true).for_each(|(_, confirm)| _ = confirm.send(is_taken));
    }
}

#[async_trait]
impl ChannelCallback for Confirms {
    async fn close(&mut self, _: &Channel, reason: CloseChannel) -> Result<(), AmqpError> {
        tracing::warn!("RabbitMQ closed the channel: {reason}");
        self.broken.cancel();
        Ok(())
    }

    async fn cancel(&mut self, _: &Channel, _: Cancel) -> Result<(), AmqpError> {
        Ok(())
    }

    async fn flow(&mut self, _: &Channel, is_active: bool) -> Result<bool, AmqpError> {
        Ok(is_active)
    }

    async fn publish_ack(&mut self, _: &Channel, ack: Ack) {
        self.settle(ack.delivery_tag(), ack.mutiple(), true);
    }

    async fn publish_nack(&mut self, _: &Channel, nack: Nack) {
        self.settle(nack.delivery_tag(), nack.multiple(), false);
    }

    async fn publish_return(&mut self, _: &Channel, _: Return, _: BasicProperties, _: Vec<u8>) {
        // Its confirmation follows. The next connection declares the queue again.
        self.broken.cancel();
    }
}
