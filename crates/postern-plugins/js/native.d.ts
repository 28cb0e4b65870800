/** What Rust hands to the scripts in this folder. It trusts nothing that comes back. */
interface Native {
  /** Answers at once, or throws. The requests are `Service` in `src/runtime/services.rs`. */
  ask(request: { op: string; [field: string]: unknown }): any;
  /** As UTF-8. */
  encode(text: string): Uint8Array;
  /** From UTF-8 in base64. What is not UTF-8 becomes U+FFFD. */
  decode(base64: string): string;
  /** Begins a host call, which `settle` ends. The calls are `Call` in `src/host/mod.rs`. */
  call(id: number, json: string): void;
  /** Ends a task, with its result as JSON or the text of its error. */
  finish(id: number, succeeded: boolean, text: string): void;
  /** Has `tick` called after so many milliseconds, or with none never. */
  wakeIn(milliseconds?: number): void;
  /** Has `resume` called once the promise jobs have run. */
  again(): void;
  /** A file of the plugin, wrapped as CommonJS. */
  compile(path: string): Function;
  /** A script of this folder, such as `platform/buffer`, which is run once. */
  load(name: string): any;
}

/** Each script is a CommonJS module that has `native` in place of `require`. */
declare const native: Native;
declare const module: { exports: any };

interface Uint8Array<TArrayBuffer extends ArrayBufferLike = ArrayBufferLike> {
  toBase64(options?: { alphabet?: 'base64' | 'base64url'; omitPadding?: boolean }): string;
  toHex(): string;
}

interface Uint8ArrayConstructor {
  fromBase64(text: string, options?: { alphabet?: 'base64' | 'base64url' }): Uint8Array;
  fromHex(text: string): Uint8Array;
}

declare function queueMicrotask(callback: () => void): void;
declare const performance: { now(): number };
