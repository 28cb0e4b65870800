import { answer, http } from '../../api/client';
import { dataOf } from '../../api/events';
import type { LoggedEvent, Message, paths } from '../../api/types';

const PAGE = 100;
/** The list counts from here downwards as older messages are put before the first. */
const FIRST_INDEX = 100_000_000;
/** Older messages are asked for while this many are still above, so that scrolling need not wait for them. */
const LEAD = 40;
const CHANGES = /^(message\.(ack|failed|edited|revoked|reaction|understood)|poll\.vote)$/;
/** Beyond this many, changed messages are read in pages and not one by one. */
const MOST_READ_SINGLY = 5;

type Filter = NonNullable<paths['/api/sessions/{sessionId}/messages']['get']['parameters']['query']>;

export interface ThreadState {
  /** Oldest first. Undefined until the first page has come. */
  messages?: Message[];
  firstIndex: number;
  hasOlder: boolean;
  /** Rises when the list begins anew. */
  generation: number;
  error?: Error;
}

/** A message that a search found, or with no id the end of a day. The thread ends with it. */
export interface Found {
  id?: string;
  timestamp: number;
}

const byTime = (a: Message, b: Message): number => a.timestamp - b.timestamp || Number(a.id) - Number(b.id);

/** What could not be decrypted gets a new record when it comes again, or none if it was a reaction or an edit. */
function isReplaced({ id, waMessageId, direction, author }: Message, latest: Message[]): boolean {
  const isSame = (it: Message): boolean =>
    it.waMessageId === waMessageId && it.direction === direction && it.author === author;
  const isWithinPage = latest.some((it) => Number(it.id) < Number(id));
  return !latest.some((it) => it.id === id) && (isWithinPage || latest.some(isSame));
}

/** The part of a chat that has been loaded, kept up to date by events. Its requests take turns. */
export class Thread {
  #state: ThreadState = { firstIndex: FIRST_INDEX, hasOlder: false, generation: 0 };
  #listeners = new Set<() => void>();
  #turn = Promise.resolve();
  #waiting = new Set<string>();
  #changed: string[] = [];
  #firstInView = 0;
  /** The id of the last message in the gateway's order, which within one second is not the order of arrival. */
  #pagedTo = 0;

  constructor(
    private readonly sessionId: string,
    private readonly chatId: string,
    private readonly found?: Found,
  ) {}

  getState = (): ThreadState => this.#state;

  subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  reload = (): void => this.#queue('reload', () => this.#loadAnew());

  /** `index` is of the first message in view. */
  loadBefore = (index: number): void => {
    this.#firstInView = index;
    if (this.#state.error) return;
    this.#queue('older', async () => {
      const { hasOlder, firstIndex } = this.#state;
      if (hasOlder && this.#firstInView - firstIndex <= LEAD) await this.#loadOlder();
    });
  };

  /** Reads what the phone has sent from before the first message. */
  loadFetched = (): void =>
    this.#queue('fetched', async () => {
      const oldest = this.#state.messages?.[0];
      // Scrolling comes to them.
      if (!oldest || this.#state.hasOlder) return;
      this.#pagedTo = Number(oldest.id);
      await this.#loadOlder();
    });

  /** Reads what is new, and again what has changed. */
  refresh = (): void =>
    this.#queue('refresh', async () => {
      if (!this.#state.messages) return this.#loadAnew();
      const changed = [...this.#changed];
      const latest = this.found ? [] : await this.#read({});
      const newest = this.#state.messages.at(-1);
      // More has come than one page holds.
      if (latest.length === PAGE && latest.every((it) => !newest || byTime(it, newest) > 0)) return this.#loadAnew();
      this.#merge(latest);
      this.#state.messages.filter((it) => it.metadata.undecryptable && isReplaced(it, latest)).forEach(this.forget);
      const stale = this.#state.messages.filter(
        ({ waMessageId, id }) => changed.includes(waMessageId) && !latest.some((it) => it.id === id),
      );
      await this.#readAgain(stale);
      // Only now, so that a failed read is made up for.
      this.#changed.splice(0, changed.length);
    });

  /** For one that was replaced, or deleted for the account alone, which fires no event. */
  forget = (gone: Message): void =>
    Number(gone.id) === this.#pagedTo
      ? this.reload()
      : this.#set({ messages: this.#state.messages?.filter(({ id }) => id !== gone.id) });

  hear(events: LoggedEvent[], aliases: (string | null | undefined)[]): void {
    const ours = events.filter(
      (event) =>
        event.sessionId === this.sessionId &&
        /^(message|poll)\./.test(event.event) &&
        [this.chatId, ...aliases].includes(dataOf(event).chatId),
    );
    const changes = ours.filter(({ event }) => CHANGES.test(event)).map(dataOf);
    this.#changed.push(...changes.map(({ messageId, id }) => messageId ?? id ?? ''));
    if (ours.length > 0) this.refresh();
  }

  async #readAgain(stale: Message[]): Promise<void> {
    for (let last = stale.at(-1); last; last = stale.at(-1)) {
      const singly = await this.#read({ messageId: last.waMessageId });
      const before = stale.length > MOST_READ_SINGLY ? await this.#read({ after: Number(last.id) }) : [];
      const fresh = new Set([last, ...before].map(({ id }) => id));
      this.#merge([...singly, ...before]);
      stale = stale.filter(({ id }) => !fresh.has(id));
    }
  }

  async #loadOlder(): Promise<void> {
    const { messages = [], firstIndex } = this.#state;
    const page = await this.#read({ orderBy: 'timestamp', after: this.#pagedTo });
    this.#pagedTo = Number(page.at(-1)?.id);
    const known = new Set(messages.map(({ id }) => id));
    const older = page.filter(({ id }) => !known.has(id));
    this.#set({
      messages: [...older, ...messages].sort(byTime),
      firstIndex: firstIndex - older.length,
      hasOlder: page.length === PAGE,
    });
  }

  async #loadAnew(): Promise<void> {
    const until = this.found && String(this.found.timestamp + 1);
    const page = await this.#read({ orderBy: 'timestamp', until });
    this.#pagedTo = Number(page.at(-1)?.id);
    this.#set({
      messages: page.sort(byTime),
      firstIndex: FIRST_INDEX,
      hasOlder: page.length === PAGE,
      generation: this.#state.generation + 1,
    });
  }

  #merge(fresh: Message[]): void {
    const { messages = [], hasOlder } = this.#state;
    const oldest = messages[0];
    const all = new Map(messages.map((message) => [message.id, message]));
    for (const message of fresh) {
      const known = all.get(message.id);
      // One from before what is loaded comes with its own page.
      const fits = known ?? (!this.found && !(hasOlder && oldest && byTime(message, oldest) < 0));
      if (fits && JSON.stringify(known) !== JSON.stringify(message)) all.set(message.id, message);
    }
    this.#set({ messages: [...all.values()].sort(byTime) });
  }

  async #read(filter: Filter): Promise<Message[]> {
    const params = { path: { sessionId: this.sessionId }, query: { chatId: this.chatId, limit: PAGE, ...filter } };
    return (await answer(http.GET('/api/sessions/{sessionId}/messages', { params }))).messages;
  }

  /** A task that is waiting already is not added again. */
  #queue(name: string, task: () => Promise<void>): void {
    if (this.#waiting.has(name)) return;
    this.#waiting.add(name);
    this.#turn = this.#turn.then(() => {
      this.#waiting.delete(name);
      return task().catch((error: Error) => this.#set({ error }));
    });
  }

  #set(change: Partial<ThreadState>): void {
    this.#state = { ...this.#state, error: undefined, ...change };
    this.#listeners.forEach((listener) => listener());
  }
}
