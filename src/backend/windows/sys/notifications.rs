//! Learning from Plug and Play that devices have come or gone.
//!
//! <https://learn.microsoft.com/windows/win32/api/cfgmgr32/nf-cfgmgr32-cm_register_notification>

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Arc;

use windows_sys::Win32::Devices::DeviceAndDriverInstallation::{
    CM_NOTIFY_ACTION, CM_NOTIFY_EVENT_DATA, CM_NOTIFY_FILTER,
    CM_NOTIFY_FILTER_FLAG_ALL_DEVICE_INSTANCES, CM_NOTIFY_FILTER_FLAG_ALL_INTERFACE_CLASSES,
    CM_NOTIFY_FILTER_TYPE_DEVICEINSTANCE, CM_NOTIFY_FILTER_TYPE_DEVICEINTERFACE,
    CM_Register_Notification, CM_Unregister_Notification, CR_SUCCESS, HCMNOTIFICATION,
};
use windows_sys::Win32::Foundation::ERROR_SUCCESS;

use super::registry::KeyWatch;

/// Interrupts a `KeyWatch` whenever a device or a device interface comes or goes.
///
/// Dropping it waits for any callback that is running.
pub(crate) struct Notifications {
    registrations: Vec<HCMNOTIFICATION>,
    /// Kept alive for the callbacks, which have a pointer to it.
    watch: Arc<KeyWatch>,
}

impl Notifications {
    /// A registration that the system refuses is logged and left out, since the registry alone
    /// tells of most changes.
    pub(crate) fn new(watch: Arc<KeyWatch>) -> Self {
        let mut this = Self { registrations: Vec::new(), watch };
        // An interface goes at the unplug, but its device only when the last handle is closed.
        // Devices are watched as well, because not every driver announces an interface.
        for (kind, flags) in [
            (CM_NOTIFY_FILTER_TYPE_DEVICEINTERFACE, CM_NOTIFY_FILTER_FLAG_ALL_INTERFACE_CLASSES),
            (CM_NOTIFY_FILTER_TYPE_DEVICEINSTANCE, CM_NOTIFY_FILTER_FLAG_ALL_DEVICE_INSTANCES),
        ] {
            let filter = CM_NOTIFY_FILTER {
                cbSize: size_of::<CM_NOTIFY_FILTER>() as u32,
                Flags: flags,
                FilterType: kind,
                ..Default::default()
            };
            let (context, mut handle) = (Arc::as_ptr(&this.watch).cast(), null_mut());
            // SAFETY: The filter says its own size, and its union is zeroed as these flags require.
            // `context` stays valid until `drop` has unregistered the callback.
            match unsafe { CM_Register_Notification(&filter, context, Some(notify), &mut handle) } {
                CR_SUCCESS => this.registrations.push(handle),
                status => tracing::debug!(status, "CM_Register_Notification failed"),
            }
        }
        this
    }
}

unsafe extern "system" fn notify(
    _: HCMNOTIFICATION,
    context: *const c_void,
    _: CM_NOTIFY_ACTION,
    _: *const CM_NOTIFY_EVENT_DATA,
    _: u32,
) -> u32 {
    // SAFETY: `context` is the `KeyWatch` that the registered `Notifications` keeps alive.
    unsafe { &*context.cast::<KeyWatch>() }.interrupt();
    ERROR_SUCCESS
}

impl Drop for Notifications {
    fn drop(&mut self) {
        for &handle in &self.registrations {
            // SAFETY: The handle is registered, and this is not a callback, which would deadlock.
            unsafe { CM_Unregister_Notification(handle) };
        }
    }
}
