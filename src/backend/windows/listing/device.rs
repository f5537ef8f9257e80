//! What SetupDi tells of a device, as plain values.

/// A device that is present, and has the name of a port.
#[derive(Clone, Debug, Default)]
pub(in crate::backend::windows) struct Device {
    pub(in crate::backend::windows) port_name: String,
    pub(in crate::backend::windows) service: Option<String>,
    /// The maker and the product, as the driver's package names them.
    pub(in crate::backend::windows) manufacturer: Option<String>,
    pub(in crate::backend::windows) description: Option<String>,
    /// It is disabled, or its driver has failed.
    pub(in crate::backend::windows) has_problem: bool,
    pub(in crate::backend::windows) arrival: Option<u64>,
    /// Itself, its parent, and so on up.
    pub(in crate::backend::windows) lineage: Vec<Node>,
}

/// A place in the tree of devices.
#[derive(Clone, Debug, Default)]
pub(in crate::backend::windows) struct Node {
    /// Such as `USB\VID_0403&PID_6001\A50285BI`.
    pub(in crate::backend::windows) id: String,
    /// What the device calls itself.
    pub(in crate::backend::windows) own_name: Option<String>,
    /// The way to it, such as `PCIROOT(0)#PCI(1400)#USBROOT(0)#USB(1)#USB(4)`.
    pub(in crate::backend::windows) location_path: Option<String>,
}
