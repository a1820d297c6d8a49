//! The core's errors as Python exceptions.

use nearhash_core::Error;
use pyo3::exceptions::{PyFileExistsError, PyFileNotFoundError, PyMemoryError};
use pyo3::{PyErr, import_exception};

import_exception!(nearhash._errors, NearhashError);
import_exception!(nearhash._errors, InputError);
import_exception!(nearhash._errors, StorageError);
import_exception!(nearhash._errors, RowError);
import_exception!(nearhash._errors, MissingKeyError);
import_exception!(nearhash._errors, BusyError);
import_exception!(nearhash._errors, MendableIndexError);
import_exception!(nearhash._errors, CorruptIndexError);
import_exception!(nearhash._errors, IncompatibleIndexError);

/// These have the same number on every platform.
const ENOENT: i32 = 2;
const EIO: i32 = 5;
const EEXIST: i32 = 17;

pub fn to_python(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Input(_) => InputError::new_err(message),
        Error::Row { row, cause } => RowError::new_err((row, cause)),
        Error::MissingKey(row) => MissingKeyError::new_err(row),
        Error::NotFound(path) => {
            PyFileNotFoundError::new_err((ENOENT, message, path.into_os_string()))
        }
        Error::Exists(path) => PyFileExistsError::new_err((EEXIST, message, path.into_os_string())),
        Error::Io(error) => match error.raw_os_error() {
            Some(EIO) => {
                let hint = "a write was cut short, perhaps by a full disk or a file-size limit";
                StorageError::new_err((EIO, format!("{message}: {hint}")))
            }
            Some(errno) => StorageError::new_err((errno, message)),
            None => StorageError::new_err(message),
        },
        Error::Storage(_) | Error::MapFull => StorageError::new_err(message),
        Error::Busy(_) => BusyError::new_err(message),
        Error::Mendable(cause) => MendableIndexError::new_err(cause),
        Error::Corrupt(_) => CorruptIndexError::new_err(message),
        Error::Incompatible { .. } => IncompatibleIndexError::new_err(message),
        Error::OutOfMemory(_) => PyMemoryError::new_err(message),
        Error::Interrupted => NearhashError::new_err(message),
    }
}
