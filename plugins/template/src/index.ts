import type { Context, Plugin } from './postern';

/** As `configSchema` in manifest.json has it. */
interface Config {
  reply: string;
}

export default class implements Plugin<Config> {
  onEnable(ctx: Context<Config>) {
    ctx.registerHook('message:received', async ({ sessionId, data: message }) => {
      if (message.fromMe || message.kind !== 'individual' || message.body.trim().toLowerCase() !== 'ping') return;
      // Read here and not above, as each session can have settings of its own.
      await ctx.messages.sendText(sessionId, message.chatId, ctx.config.reply);
      ctx.logger.info(`Answered ${message.chatId}`);
    });
  }
}
