//! A short way to fill in a protobuf.

/// For adapters that build protobufs: a default struct with the fields given, each put in its optional wrapper.
#[macro_export]
macro_rules! proto {
    ($($type:ident)::+ { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut built = $($type)::+::default();
        $(built.$field = $crate::proto!(@value $field $($value)?).into();)*
        built
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}
