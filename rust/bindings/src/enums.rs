//! The choices that Python makes by name.

use nearhash_core::index;
use nearhash_core::tools::partitioned;
use pyo3::prelude::*;

/// Declares an enum for Python that mirrors one of the core's, with the same numbers.
macro_rules! mirror {
    ($module:ident::$name:ident { $($variant:ident),+ }) => {
        #[pyclass(
            frozen,
            eq,
            from_py_object,
            module = "nearhash._core",
            rename_all = "SCREAMING_SNAKE_CASE"
        )]
        #[derive(Clone, Copy, PartialEq)]
        pub enum $name {
            $($variant = $module::$name::$variant as isize),+
        }

        impl From<$name> for $module::$name {
            fn from(value: $name) -> Self {
                match value {
                    $($name::$variant => Self::$variant),+
                }
            }
        }
    };
}

mirror!(index::Conflict { Refuse, Keep, Replace });
mirror!(index::Population { Live, HeldOut, Recent, Removed });
mirror!(partitioned::Role { Bystander, Leader, Follower });
mirror!(partitioned::Verdict { Kept, Open, Dropped });
