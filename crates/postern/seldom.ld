/* Puts the code that most gateways never run in a section of its own.
 *
 * Linux maps a binary in pieces of 64 kB or more, so such code takes memory wherever it lies between code that runs.
 * The patterns match the names of functions. One that matches nothing does no harm.
 */
SECTIONS {
  .text.seldom : {
    *(.text.unlikely .text.unlikely.* .text.*core..fmt..Debug*)
    /* Only for starting, or for the OpenAPI document. */
    *(.text.*clap_* .text.*toml_* .text.*7postern8settings* .text.*7postern6client*)
    *(.text.*utoipa* .text.*__path_*)
    /* Only where they are used. */
    *(.text.*postern_http*dialects* .text.*postern_cloud*)
    *(.text.*postern_sandbox*)
    *(.text.*postern_plugins* .text.*rquickjs* .text.*serde_path_to_error*)
    *(.text.*postern_mcp* .text.*rmcp* .text.*schemars*)
    *(.text.*postern_memory* .text.*postern_models* .text.*6notify*)
    *(.text.*postgres* .text.*redis* .text.*amqprs* .text.*postern_brokers* .text.*7cluster* .text.*..cluster..*)
    *(.text.*socketioxide* .text.*engineioxide*)
    *(.text.*postern_media*)
  }
} INSERT AFTER .text;
