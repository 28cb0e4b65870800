import { ModalsProvider } from '@mantine/modals';
import type { ReactNode } from 'react';

import { MeContext, useLogin } from '../auth/me';
import { SignIn } from '../auth/SignIn';
import { Loaded } from '../ui/states';
import { Shell } from './Shell';

export function Root(): ReactNode {
  return (
    <Loaded query={useLogin()}>
      {(me) =>
        me ? (
          <MeContext value={me} key={me.id}>
            <ModalsProvider>
              <Shell />
            </ModalsProvider>
          </MeContext>
        ) : (
          <SignIn />
        )
      }
    </Loaded>
  );
}
