import { Button, Group, Text, Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { FileText, Plus } from 'lucide-react';
import type { ReactNode } from 'react';
import { useNavigate } from 'react-router';

import { http, inSession } from '../../api/client';
import type { Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { WithSession } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { confirm, Form, openDialog } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded, Tag } from '../../ui/states';
import { placeholders, type Template, textOf, useTemplates } from './templates';

export default function Templates(): ReactNode {
  return <WithSession title="Templates">{(session, picker) => <List session={session} picker={picker} />}</WithSession>;
}

function List({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const templates = useTemplates(session.id);
  const can = useCan();
  const navigate = useNavigate();
  const mayChange = can('automation:manage');
  const edit = (template?: Template): void =>
    openDialog(
      template ? 'Edit the template' : 'New template',
      <TemplateForm session={session} template={template} />,
      'lg',
    );
  const remove = ({ id, name }: Template): void =>
    confirm({
      title: `Delete ${name}?`,
      consequence: 'Programs that send this template will get an error.',
      verb: 'Delete',
      act: () =>
        http.DELETE('/api/sessions/{sessionId}/templates/{templateId}', inSession(session.id, { templateId: id })),
    });
  const menu = (template: Template): ReactNode => (
    <MoreMenu
      label={`Actions for ${template.name}`}
      choices={[
        can('messages:send') && { label: 'Send', onClick: () => void navigate(`/compose?template=${template.id}`) },
        mayChange && { label: 'Delete', isDangerous: true, onClick: () => remove(template) },
      ]}
    />
  );
  return (
    <Page
      title="Templates"
      about={`Texts that you send often, with placeholders.${session.engine === 'cloud' ? " They go out as plain text. Meta's own templates are in Compose and in each chat." : ''}`}
      actions={
        <>
          {picker}
          {mayChange && (
            <Button leftSection={<Plus size={16} />} onClick={() => edit()}>
              New template
            </Button>
          )}
        </>
      }
    >
      <Panel flush>
        <Loaded query={templates}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ id }) => id}
              onOpen={mayChange ? edit : undefined}
              empty={
                <Empty icon={FileText} title="No templates yet">
                  {
                    'Write one such as "Hello {{name}}, your order has shipped", and use it in Compose, in bulk sends or through the API.'
                  }
                </Empty>
              }
              columns={[
                { title: 'Name', cell: ({ name }) => name },
                {
                  title: 'Text',
                  cell: (template) => (
                    <Text c="dimmed" lineClamp={2} maw={520}>
                      {textOf(template)}
                    </Text>
                  ),
                },
                {
                  title: 'Placeholders',
                  minor: true,
                  cell: (template) => (
                    <Group gap={4}>
                      {placeholders(textOf(template)).map((name) => (
                        <Tag key={name}>{name}</Tag>
                      ))}
                    </Group>
                  ),
                },
                { title: 'Actions', hidesTitle: true, fits: true, cell: menu },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}

function TemplateForm({ session, template }: { session: Session; template?: Template }): ReactNode {
  const form = useForm({
    initialValues: {
      name: template?.name ?? '',
      header: template?.header ?? '',
      body: template?.body ?? '',
      footer: template?.footer ?? '',
    },
  });
  const body = form.values;
  const save = (): Promise<unknown> =>
    template
      ? http.PUT('/api/sessions/{sessionId}/templates/{templateId}', {
          ...inSession(session.id, { templateId: template.id }),
          body,
        })
      : http.POST('/api/sessions/{sessionId}/templates', { ...inSession(session.id), body });
  return (
    <Form inDialog verb="Save" submit={save}>
      <TextInput label="Name" required data-autofocus {...form.getInputProps('name')} />
      <TextInput label="Header" {...form.getInputProps('header')} />
      <Textarea
        label="Text"
        description="Write {{name}} where a value goes."
        required
        autosize
        minRows={4}
        {...form.getInputProps('body')}
      />
      <TextInput label="Footer" {...form.getInputProps('footer')} />
    </Form>
  );
}
