import { FileInput, Text, TextInput } from '@mantine/core';
import { useInputState } from '@mantine/hooks';
import { FileUp } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { api, post } from '../../api/client';
import type { Plugin, Schemas } from '../../api/types';
import { Form } from '../../ui/dialogs';
import { Notice } from '../../ui/states';
import { Grants } from './Grants';

/** Two steps: the package is checked and shown, and only then installed. */
export function Install({ onDone }: { onDone: (plugin: Plugin) => void }): ReactNode {
  const [file, setFile] = useState<File | null>(null);
  const [url, setUrl] = useInputState('');
  const [review, setReview] = useState<Schemas['PluginReview']>();
  const installed = api.useQuery('get', '/api/plugins').data?.find(({ id }) => id === review?.id);
  const send = <T,>(route: string): Promise<T> => post<T>(`/api/plugins/${route}`, file ? {} : { url }, { file });
  if (!review) {
    return (
      <Form
        key="choose"
        verb="Review"
        isDisabled={!file && !url}
        submit={() => send<Schemas['PluginReview']>('review')}
        onDone={setReview}
      >
        <FileInput
          label="Package"
          description="A zip file, as postern plugin pack makes"
          placeholder="Choose a file"
          accept=".zip"
          leftSection={<FileUp size={16} />}
          value={file}
          onChange={setFile}
        />
        {!file && (
          <TextInput
            label="Or its URL"
            placeholder="https://example.com/plugin.zip#sha256=…"
            value={url}
            onChange={setUrl}
          />
        )}
      </Form>
    );
  }
  const isUpdate = !!review.installedVersion;
  return (
    <Form
      key="install"
      inDialog
      verb={isUpdate ? 'Update' : 'Install'}
      submit={() => send<Plugin>(`install?update=${isUpdate}`)}
      onDone={onDone}
    >
      <div>
        <Text size="md" fw={600}>
          {review.name} {review.version}
        </Text>
        <Text c="dimmed">{review.description}</Text>
      </div>
      <Grants of={review} before={installed} />
      {isUpdate ? (
        <Notice tone="warn">It replaces version {review.installedVersion}. If that runs, this one does at once.</Notice>
      ) : (
        <Notice tone="info">It does not run until you start it.</Notice>
      )}
    </Form>
  );
}
