import { TextInput, type TextInputProps } from '@mantine/core';
import { Search } from 'lucide-react';
import type { ReactNode } from 'react';

type Props = Omit<TextInputProps, 'onChange' | 'label'> & { label: string; onChange: (text: string) => void };

export function SearchInput({ label, onChange, ...rest }: Props): ReactNode {
  return (
    <TextInput
      type="search"
      aria-label={label}
      placeholder={label}
      leftSection={<Search size={16} />}
      onChange={(event) => onChange(event.currentTarget.value)}
      {...rest}
    />
  );
}
