//! Reading the tree of devices through SetupDi, which opens none of them.

use std::io;
use std::iter::successors;
use std::ptr::{null, null_mut};

use windows_sys::Win32::Devices::DeviceAndDriverInstallation::{
    DICS_FLAG_GLOBAL, DIGCF_DEVICEINTERFACE, DIGCF_PRESENT, DIREG_DEV, GUID_DEVCLASS_MODEM,
    GUID_DEVCLASS_PORTS, HDEVINFO, MAX_DEVICE_ID_LEN, SP_DEVINFO_DATA, SetupDiCreateDeviceInfoList,
    SetupDiDestroyDeviceInfoList, SetupDiEnumDeviceInfo, SetupDiGetClassDevsW,
    SetupDiGetDeviceInstanceIdW, SetupDiGetDevicePropertyW, SetupDiOpenDevRegKey,
    SetupDiOpenDeviceInfoW,
};
use windows_sys::Win32::Devices::Properties::{
    DEVPKEY_Device_BusReportedDeviceDesc, DEVPKEY_Device_DeviceDesc,
    DEVPKEY_Device_LastArrivalDate, DEVPKEY_Device_LocationPaths, DEVPKEY_Device_Manufacturer,
    DEVPKEY_Device_Parent, DEVPKEY_Device_ProblemCode, DEVPKEY_Device_Service,
    DEVPROP_TYPE_FILETIME, DEVPROP_TYPE_STRING, DEVPROP_TYPE_STRING_LIST, DEVPROP_TYPE_UINT32,
    DEVPROPTYPE,
};
use windows_sys::Win32::Foundation::{DEVPROPKEY, INVALID_HANDLE_VALUE};
use windows_sys::Win32::System::Registry::KEY_QUERY_VALUE;
use windows_sys::core::GUID;

use super::registry::{Key, from_wide, to_wide};
use crate::backend::windows::listing::device::{Device, Node};

/// `GUID_DEVINTERFACE_COMPORT`, which windows-sys has only in its large module of ioctls.
const COM_PORT_INTERFACE: GUID = GUID::from_u128(0x86e0d1e0_8089_11d0_9ce4_08003e301f73);

/// Far deeper than any real tree, so that a broken one cannot lead in a circle for ever.
const DEEPEST: usize = 64;

/// The devices that are present and have a port's name. One may be given more than once.
pub(in crate::backend::windows) fn port_devices() -> io::Result<Vec<Device>> {
    // A set that was made for a class takes no device of another, as a parent may be.
    // SAFETY: Neither a class nor a window is needed.
    let parents = Set::new(unsafe { SetupDiCreateDeviceInfoList(null(), null_mut()) })?;
    let sets = port_sets(DIGCF_PRESENT)?;
    Ok(sets.iter().flat_map(Set::members).filter_map(|member| describe(member, &parents)).collect())
}

/// The port names of all installed devices, with those that are unplugged.
pub(in crate::backend::windows) fn installed_port_names() -> io::Result<Vec<String>> {
    Ok(port_sets(0)?
        .iter()
        .flat_map(Set::members)
        .filter_map(|member| member.port_name())
        .collect())
}

/// Not every driver announces the interface, and not every port is in one of the classes.
fn port_sets(flags: u32) -> io::Result<[Set; 3]> {
    let set = |guid: &GUID, flags| {
        // SAFETY: The GUID outlives the call. Neither an enumerator nor a window is needed.
        Set::new(unsafe { SetupDiGetClassDevsW(guid, null(), null_mut(), flags) })
    };
    Ok([
        set(&GUID_DEVCLASS_PORTS, flags)?,
        set(&GUID_DEVCLASS_MODEM, flags)?,
        set(&COM_PORT_INTERFACE, flags | DIGCF_DEVICEINTERFACE)?,
    ])
}

fn describe<'a>(member: Member<'a>, parents: &'a Set) -> Option<Device> {
    let parent = |child: &Member<'a>| parents.add(&child.text(&DEVPKEY_Device_Parent)?);
    let node = |member: Member<'_>| {
        Some(Node {
            id: member.id()?,
            own_name: member.text(&DEVPKEY_Device_BusReportedDeviceDesc),
            location_path: member.first_text(&DEVPKEY_Device_LocationPaths),
        })
    };
    let problem = member.number(&DEVPKEY_Device_ProblemCode, DEVPROP_TYPE_UINT32);
    Some(Device {
        port_name: member.port_name()?,
        service: member.text(&DEVPKEY_Device_Service),
        manufacturer: member.text(&DEVPKEY_Device_Manufacturer),
        description: member.text(&DEVPKEY_Device_DeviceDesc),
        has_problem: problem.is_some_and(|code| code != 0),
        arrival: member.number(&DEVPKEY_Device_LastArrivalDate, DEVPROP_TYPE_FILETIME),
        lineage: successors(Some(member), parent).take(DEEPEST).map_while(node).collect(),
    })
}

/// A device information set.
struct Set(HDEVINFO);

impl Set {
    fn new(handle: HDEVINFO) -> io::Result<Self> {
        if handle == INVALID_HANDLE_VALUE as HDEVINFO {
            return Err(io::Error::last_os_error());
        }
        Ok(Self(handle))
    }

    fn members(&self) -> impl Iterator<Item = Member<'_>> {
        (0..).map_while(|index| self.member(index))
    }

    fn member(&self, index: u32) -> Option<Member<'_>> {
        let mut member = self.blank();
        // SAFETY: The set is open, and the record says its own size.
        (unsafe { SetupDiEnumDeviceInfo(self.0, index, &mut member.record) } != 0).then_some(member)
    }

    fn add(&self, id: &str) -> Option<Member<'_>> {
        let (id, mut member) = (to_wide(id), self.blank());
        // SAFETY: The set is open, the id is terminated, and the record says its own size.
        let added = unsafe {
            SetupDiOpenDeviceInfoW(self.0, id.as_ptr(), null_mut(), 0, &mut member.record)
        };
        (added != 0).then_some(member)
    }

    fn blank(&self) -> Member<'_> {
        let size = size_of::<SP_DEVINFO_DATA>() as u32;
        Member { set: self, record: SP_DEVINFO_DATA { cbSize: size, ..Default::default() } }
    }
}

impl Drop for Set {
    fn drop(&mut self) {
        // SAFETY: The set is ours, and no member outlives it.
        unsafe { SetupDiDestroyDeviceInfoList(self.0) };
    }
}

#[derive(Clone, Copy)]
struct Member<'a> {
    set: &'a Set,
    record: SP_DEVINFO_DATA,
}

impl Member<'_> {
    fn id(&self) -> Option<String> {
        let mut id = [0u16; MAX_DEVICE_ID_LEN as usize + 1];
        let (data, length) = (id.as_mut_ptr(), id.len() as u32);
        // SAFETY: The record is of this set, and `data` has room for `length` units.
        let read = unsafe {
            SetupDiGetDeviceInstanceIdW(self.set.0, &self.record, data, length, null_mut())
        };
        (read != 0).then(|| from_wide(&id))
    }

    fn port_name(&self) -> Option<String> {
        self.key()?.text("PortName")
    }

    /// The device's own key, `Device Parameters`.
    fn key(&self) -> Option<Key> {
        // SAFETY: The record is of this set.
        let key = unsafe {
            SetupDiOpenDevRegKey(
                self.set.0,
                &self.record,
                DICS_FLAG_GLOBAL,
                0,
                DIREG_DEV,
                KEY_QUERY_VALUE,
            )
        };
        // SAFETY: The key is open, and ours to close.
        (key != INVALID_HANDLE_VALUE).then(|| unsafe { Key::own(key) })
    }

    fn text(&self, key: &DEVPROPKEY) -> Option<String> {
        // Ids have at most 200 units, a USB string 126, and a package's strings 256.
        self.property::<512>(key, DEVPROP_TYPE_STRING).map(|units| from_wide(&units))
    }

    /// The first string of a property that is a list of them.
    fn first_text(&self, key: &DEVPROPKEY) -> Option<String> {
        self.property::<2048>(key, DEVPROP_TYPE_STRING_LIST).map(|units| from_wide(&units))
    }

    fn number(&self, key: &DEVPROPKEY, kind: DEVPROPTYPE) -> Option<u64> {
        let units = self.property::<4>(key, kind)?;
        Some(units.iter().rev().fold(0, |number, &unit| (number << 16) | u64::from(unit)))
    }

    /// Padded with zeros. `None` if it is missing, too long or not of the `wanted` type.
    fn property<const N: usize>(&self, key: &DEVPROPKEY, wanted: DEVPROPTYPE) -> Option<[u16; N]> {
        let (mut kind, mut value) = (0, [0u16; N]);
        let (size, data) = (size_of_val(&value) as u32, value.as_mut_ptr().cast());
        // SAFETY: The record is of this set, and `data` has room for `size` bytes.
        let read = unsafe {
            SetupDiGetDevicePropertyW(
                self.set.0,
                &self.record,
                key,
                &mut kind,
                data,
                size,
                null_mut(),
                0,
            )
        };
        (read != 0 && kind == wanted).then_some(value)
    }
}
