//! Reading macOS's I/O Registry.

use std::ffi::{CStr, CString};
use std::{io, iter, ptr};

use core_foundation::base::{CFType, TCFType};
use core_foundation::number::CFNumber;
use core_foundation::string::CFString;
use io_kit_sys::ret::kIOReturnSuccess;
use io_kit_sys::types::{IO_OBJECT_NULL, io_object_t};
use io_kit_sys::{
    IOIteratorNext, IOObjectConformsTo, IOObjectRelease, IORegistryEntryCreateCFProperty,
    IORegistryEntryGetName, IORegistryEntryGetParentEntry, IOServiceGetMatchingServices,
    IOServiceMatching,
};

use crate::backend::unix::sys::RegistryEntry;

/// The null port stands for the default one, whose constant was renamed in macOS 12.
const DEFAULT_PORT: u32 = 0;

/// A reference that we own.
struct Object(io_object_t);

/// The entries of all serial ports.
pub(crate) fn serial_clients() -> io::Result<Vec<impl RegistryEntry>> {
    // SAFETY: The argument is a C string.
    let matching = unsafe { IOServiceMatching(c"IOSerialBSDClient".as_ptr()) };
    let mut iterator = IO_OBJECT_NULL;
    // SAFETY: The call takes over the dictionary, refuses a null one, and writes to a local.
    let status = unsafe { IOServiceGetMatchingServices(DEFAULT_PORT, matching, &mut iterator) };
    if status != kIOReturnSuccess {
        return Err(io::Error::other(format!("IOKit failed with {status:#x}")));
    }
    // With no match there may be no iterator.
    let Some(iterator) = Object::new(iterator) else {
        return Ok(Vec::new());
    };
    // SAFETY: We hold the iterator, and own each reference that it gives.
    Ok(iter::from_fn(|| Object::new(unsafe { IOIteratorNext(iterator.0) })).collect())
}

impl Object {
    fn new(object: io_object_t) -> Option<Self> {
        (object != IO_OBJECT_NULL).then(|| Self(object))
    }

    fn property(&self, key: &str) -> Option<CFType> {
        let key = CFString::new(key);
        // SAFETY: We hold the entry and the key. A null allocator is the default one.
        let value = unsafe {
            IORegistryEntryCreateCFProperty(self.0, key.as_concrete_TypeRef(), ptr::null(), 0)
        };
        // SAFETY: It is an object, and its reference is ours to release.
        (!value.is_null()).then(|| unsafe { CFType::wrap_under_create_rule(value) })
    }
}

impl RegistryEntry for Object {
    fn parent(&self) -> Option<Self> {
        let mut parent = IO_OBJECT_NULL;
        let plane = c"IOService";
        // SAFETY: We hold the entry, the plane is a C string, and the result goes to a local.
        let status = unsafe { IORegistryEntryGetParentEntry(self.0, plane.as_ptr(), &mut parent) };
        if status == kIOReturnSuccess { Self::new(parent) } else { None }
    }

    fn name(&self) -> Option<String> {
        let mut name = [0u8; 128];
        // SAFETY: We hold the entry, and the buffer has the size of an `io_name_t`.
        let status = unsafe { IORegistryEntryGetName(self.0, name.as_mut_ptr().cast()) };
        let name = CStr::from_bytes_until_nul(&name).ok().filter(|_| status == kIOReturnSuccess)?;
        Some(name.to_string_lossy().into_owned())
    }

    fn is(&self, class: &str) -> bool {
        CString::new(class).is_ok_and(|class| {
            // SAFETY: We hold the entry, and the call only reads the C string.
            unsafe { IOObjectConformsTo(self.0, class.as_ptr().cast_mut()) != 0 }
        })
    }

    fn text(&self, key: &str) -> Option<String> {
        Some(self.property(key)?.downcast::<CFString>()?.to_string())
    }

    fn number(&self, key: &str) -> Option<i64> {
        self.property(key)?.downcast::<CFNumber>()?.to_i64()
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        // SAFETY: The reference is ours, and is released once.
        unsafe { IOObjectRelease(self.0) };
    }
}
