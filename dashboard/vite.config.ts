import react from '@vitejs/plugin-react';
import { defineConfig } from 'vite';

const GATEWAY = 'http://127.0.0.1:2785';

export default defineConfig({
  plugins: [react()],
  // Relative, so that a proxy can put the gateway under any path.
  base: './',
  // The page's policy allows no font from a data: URL.
  build: { assetsInlineLimit: 0, reportCompressedSize: false, chunkSizeWarningLimit: 1000 },
  server: { proxy: { '/api': GATEWAY, '/plugin': GATEWAY } },
});
