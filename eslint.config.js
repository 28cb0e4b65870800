import js from '@eslint/js';
import globals from 'globals';

const HOST_SCRIPTS = 'crates/postern-plugins/js/**';

export default [
  { ignores: ['target', 'data', 'plugins/template/**'] },
  js.configs.recommended,
  { ignores: [HOST_SCRIPTS], languageOptions: { globals: globals.node } },
  { files: ['plugins/**/*.js', 'tests/plugins/**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['plugins/**/public/*.js'], languageOptions: { globals: globals.browser } },
  {
    // These run in QuickJS, which has none of Node's globals.
    files: [`${HOST_SCRIPTS}/*.js`],
    languageOptions: {
      sourceType: 'commonjs',
      globals: { native: 'readonly', module: 'readonly', performance: 'readonly', queueMicrotask: 'readonly' },
    },
  },
];
