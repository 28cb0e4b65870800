class NodeOperationError extends Error {
  constructor(node, cause, options = {}) {
    super(options.message ?? cause.message ?? cause, { cause });
  }
}

module.exports = { NodeOperationError, NodeApiError: NodeOperationError };
