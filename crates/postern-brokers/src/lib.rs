//! The optional services beside a gateway: Redis for what nodes count together, and RabbitMQ for events.

mod amqp;
mod cache;

pub use self::amqp::{AmqpSettings, WithAmqp};
pub use self::cache::RedisCache;
