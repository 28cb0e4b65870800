import js from '@eslint/js';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

const DASHBOARD = ['dashboard/src/**/*.{ts,tsx}'];
const HOST_SCRIPTS = 'crates/postern-plugins/js/**';

export default [
  { ignores: ['target', 'data', 'plugins/template/**', 'dashboard/dist', 'dashboard/generated'] },
  js.configs.recommended,
  { ignores: [HOST_SCRIPTS], languageOptions: { globals: globals.node } },
  { files: ['plugins/**/*.js', 'tests/plugins/**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['plugins/**/public/*.js', 'tests/dashboard/**', 'bench/speed/dashboard.js'], languageOptions: { globals: globals.browser } },
  {
    // These run in QuickJS, which has none of Node's globals.
    files: [`${HOST_SCRIPTS}/*.js`],
    languageOptions: {
      sourceType: 'commonjs',
      globals: { native: 'readonly', module: 'readonly', performance: 'readonly', queueMicrotask: 'readonly' },
    },
  },
  ...[...typescript.configs.recommendedTypeChecked, reactHooks.configs.flat.recommended].map((config) => ({ ...config, files: DASHBOARD })),
  { files: DASHBOARD, languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } } },
];
