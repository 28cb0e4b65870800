const { run } = require('./cases.js');

module.exports = class {
  onLoad(ctx) {
    ctx.router.post('/run', (req, res) => res.json(run(req.body.group, req.body)));
  }
};
