// A plugin as a small application: hooks that count, routes that give the counts, and a page in public/.
//
//   postern plugin install plugins/examples/pulse --enable

/** @import { Caller, Context, Plugin } from '../../postern' */

/** @typedef {{ title: string, refreshSeconds: number }} Config */

const DIRECTIONS = /** @type {const} */ (['received', 'sent']);

/**
 * The plugin sees every session, so it is the one that has to keep a caller to theirs.
 * @param {Context<Config>} ctx @param {Caller} caller
 */
async function sessionsOf(ctx, { allowedSessions }) {
  const all = await ctx.api.sessions.list();
  return allowedSessions.length === 0 ? all : all.filter(({ id }) => allowedSessions.includes(id));
}

/** @param {Context<Config>} ctx @param {string} sessionId */
async function forget(ctx, sessionId) {
  for (const direction of DIRECTIONS) await ctx.storage.delete(`${sessionId}:${direction}`);
}

/** @param {Context<Config>} ctx @param {Caller} caller */
async function report(ctx, caller) {
  const sessions = [];
  // One at a time, as a plugin may have only so many calls in flight.
  for (const { id, name, status, pushName } of await sessionsOf(ctx, caller)) {
    const received = Number(await ctx.storage.get(`${id}:received`));
    const sent = Number(await ctx.storage.get(`${id}:sent`));
    sessions.push({ id, name, status, pushName, received, sent });
  }
  const { title, refreshSeconds } = ctx.config;
  return { title, refreshSeconds, viewer: caller.name, canReset: caller.has('pulse:reset'), sessions };
}

/** @typedef {Awaited<ReturnType<typeof report>>} Counts */

/** @implements {Plugin<Config>} */
class Pulse {
  /** @param {Context<Config>} ctx */
  onEnable(ctx) {
    for (const direction of DIRECTIONS) {
      ctx.registerHook(`message:${direction}`, async ({ sessionId }) => {
        await ctx.storage.increment(`${sessionId}:${direction}`);
      });
    }
    ctx.registerHook('session:deleted', ({ sessionId }) => forget(ctx, sessionId));

    // The gateway has already turned away whoever may not view.
    ctx.router.get('/data', ({ caller }) => report(ctx, caller));
    ctx.router.post('/reset', async ({ caller }, res) => {
      if (!caller.has('pulse:reset')) return res.status(403).json({ message: 'This needs the permission pulse:reset' });
      for (const { id } of await sessionsOf(ctx, caller)) await forget(ctx, id);
      return report(ctx, caller);
    });
  }
}

module.exports = Pulse;
