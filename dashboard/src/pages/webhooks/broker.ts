import type { Webhook } from '../../api/types';

/** The webhook that AMQP_URL makes, which publishes to RabbitMQ. */
export function isBroker({ url }: Webhook): boolean {
  return url.startsWith('amqp');
}
