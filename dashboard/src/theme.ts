import { createTheme, type CSSVariablesResolver } from '@mantine/core';

const closeButtonProps = { 'aria-label': 'Close' };

export const theme = createTheme({
  fontFamily: '"Inter Variable", system-ui, sans-serif',
  headings: {
    fontWeight: '650',
    sizes: { h1: { fontSize: '1.5rem' }, h2: { fontSize: '1rem' }, h3: { fontSize: '0.875rem' } },
  },
  primaryColor: 'brand',
  primaryShade: 7,
  defaultRadius: 'md',
  cursorType: 'pointer',
  respectReducedMotion: true,
  colors: {
    brand: [
      '#e8f8f2',
      '#d1f0e4',
      '#a5e2cb',
      '#74d3b0',
      '#4cc69a',
      '#25ad81',
      '#12926c',
      '#0b7a5c',
      '#07644b',
      '#044d3a',
    ],
    red: ['#fef0f0', '#fde0e0', '#fbc0c0', '#f79a9a', '#f47d7d', '#e95353', '#d93636', '#c22727', '#a51f1f', '#841a1a'],
    dark: [
      '#e6eaed',
      '#c3cbd1',
      '#9ba7b0',
      '#76838d',
      '#35424b',
      '#29353d',
      '#202b32',
      '#172027',
      '#11181d',
      '#0b1115',
    ],
  },
  components: {
    ActionIcon: { defaultProps: { variant: 'subtle', color: 'gray', size: 'lg' } },
    Anchor: { defaultProps: { underline: 'always', inherit: true } },
    Drawer: {
      defaultProps: { closeButtonProps, position: 'right', size: 'lg' },
      styles: { title: { fontWeight: 650 } },
    },
    Menu: { defaultProps: { position: 'bottom-end', shadow: 'md', withInitialFocusPlaceholder: false } },
    Modal: { defaultProps: { closeButtonProps }, styles: { title: { fontWeight: 650, overflowWrap: 'anywhere' } } },
    Notification: { defaultProps: { closeButtonProps, withBorder: true } },
    NumberInput: { defaultProps: { hideControls: true } },
    Select: { defaultProps: { allowDeselect: false, checkIconPosition: 'right' } },
    Text: { defaultProps: { size: 'sm' } },
  },
});

/** The library's own greys and reds are too faint for small text. */
export const colorVariables: CSSVariablesResolver = () => ({
  variables: {},
  light: {
    '--mantine-color-text': '#17212a',
    '--mantine-color-dimmed': '#56636e',
    '--mantine-color-placeholder': '#66737e',
  },
  dark: {
    '--mantine-color-dimmed': '#a3afb8',
    '--mantine-color-placeholder': '#8f9ca6',
    '--mantine-color-error': '#f47d7d',
  },
});
