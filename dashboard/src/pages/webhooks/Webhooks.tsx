import { Button, Text } from '@mantine/core';
import { Plus, Webhook as WebhookIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import { useNavigate } from 'react-router';

import type { Webhook } from '../../api/types';
import { useSessionName } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';
import { isBroker } from './broker';
import { DEFAULT_FORMAT, FORMATS } from './formats';
import { type Backlog, useBacklogs, useWebhooks } from './queries';
import { WebhookForm } from './WebhookForm';
import { eventsOf, WebhookTag } from './WebhookTag';

export default function Webhooks(): ReactNode {
  const webhooks = useWebhooks();
  const backlogs = useBacklogs();
  const nameOf = useSessionName();
  const navigate = useNavigate();
  const backlogOf = ({ id }: Webhook): Backlog | undefined => backlogs.data?.find(({ webhookId }) => webhookId === id);
  const open = ({ id }: Webhook): void => void navigate(`/webhooks/${id}`);
  const add = (
    <Button
      leftSection={<Plus size={16} />}
      onClick={() => openDialog('Add a webhook', <WebhookForm onCreated={open} />, 'lg')}
    >
      Add webhook
    </Button>
  );
  return (
    <Page title="Webhooks" about="Where the gateway posts each event, until it is taken." actions={add}>
      <Panel flush>
        <Loaded query={webhooks}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ id }) => id}
              onOpen={open}
              empty={
                <Empty icon={WebhookIcon} title="No webhooks yet">
                  Add the URL of your program, and it gets every message as it arrives, signed and in order.
                </Empty>
              }
              columns={[
                {
                  title: 'Endpoint',
                  cell: (webhook) => (
                    <>
                      {webhook.url}
                      <Text component="span" display="block" size="xs" c="dimmed">
                        {isBroker(webhook) && 'RabbitMQ · '}
                        {nameOf(webhook.sessionId)} · {eventsOf(webhook, 3)}
                        {webhook.format !== DEFAULT_FORMAT && ` · ${FORMATS[webhook.format].name} format`}
                      </Text>
                    </>
                  ),
                },
                {
                  title: 'Waiting',
                  fits: true,
                  minor: true,
                  cell: (webhook) => backlogOf(webhook)?.waiting.toLocaleString(),
                },
                {
                  title: 'Failed',
                  fits: true,
                  minor: true,
                  cell: (webhook) => backlogOf(webhook)?.parked.toLocaleString(),
                },
                {
                  title: 'Status',
                  fits: true,
                  cell: (webhook) => <WebhookTag webhook={webhook} backlog={backlogOf(webhook)} />,
                },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}
