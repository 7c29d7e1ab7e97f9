// Light or dark: as the system has it, unless the operator has chosen.

import { remembered } from './storage.js';

const chosen = remembered('localStorage', 'huddle-theme');
const systemIsDark = matchMedia('(prefers-color-scheme: dark)');
document.documentElement.dataset.theme = chosen.get();

export const isDark = () => (chosen.get() ? chosen.get() === 'dark' : systemIsDark.matches);

export function switchTheme() {
  const dark = !isDark();
  chosen.set(dark === systemIsDark.matches ? '' : dark ? 'dark' : 'light');
  document.documentElement.dataset.theme = chosen.get();
}
