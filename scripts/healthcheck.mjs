// The container's health check: exits 0 when the server that the environment describes answers /healthz.
const { env } = process;
const { get } = await (env.CRLD_TLS_CERT ? import('node:https') : import('node:http'));

// The server's certificate is not checked: it is not issued for 127.0.0.1, and nothing secret is sent.
const request = { host: '127.0.0.1', port: env.CRLD_PORT || env.PORT || 8080, rejectUnauthorized: false };
get({ ...request, path: '/healthz' }, ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1)).on(
  'error',
  ({ message }) => {
    console.error(message);
    process.exit(1);
  },
);
