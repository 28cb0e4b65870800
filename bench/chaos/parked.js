const MOST_PAGES = 10_000;

/**
 * The ids of the deliveries that the gateway has given up on.
 * @param {import('../lib/rig.js').Api} gateway
 */
export async function readParked(gateway) {
  /** @type {string[]} */
  const ids = [];
  for (let page = 0; page < MOST_PAGES; page++) {
    const failures = await gateway.get(`/api/webhooks/delivery-failures?offset=${ids.length}`);
    if (failures.length === 0) return ids;
    for (const { deliveryId } of failures) ids.push(deliveryId);
  }
  throw new Error('The list of parked events has no last page');
}
