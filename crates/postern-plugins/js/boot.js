// Turns the functions that Rust offers into `native`, as native.d.ts describes it.

/** @param {Omit<Native, 'ask' | 'load'> & { serve(json: string): string, script(name: string): Function }} offered */
module.exports = (offered) => {
  const { parse } = JSON;
  /** @type {Map<string, { exports: any }>} */
  const loaded = new Map();
  /** @type {Native} */
  const bridge = {
    ...offered,
    ask: ({ op, ...fields }) => parse(offered.serve(bridge.load('host/bridge').toJson({ [op]: fields }))),
    load(name) {
      let script = loaded.get(name);
      if (!script) {
        loaded.set(name, (script = { exports: {} }));
        try {
          offered.script(name)(script, bridge);
        } catch (error) {
          loaded.delete(name);
          throw error;
        }
      }
      return script.exports;
    },
  };
  return bridge.load('host/main');
};
