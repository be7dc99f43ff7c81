/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Linux's side of a device: what lasts from probe to remove, whoever holds it.
 *
 * Linux's device lock keeps the device bound, and comes before every lock of the module.
 * Removal holds it while it reaps, so no call waits for it while it uses a capability.
 *
 * Linux's IRQ, IOMMU-group and sysfs locks can wait for a page fault. Work that needs one
 * is done under Linux's device lock by a call that has left, and stays in place for the
 * next holder. Revocation needs none: it only masks, unmaps and stops the bus master.
 */
#ifndef UT_DEVICE_HARDWARE_H
#define UT_DEVICE_HARDWARE_H

#include <linux/device.h>
#include <linux/ioport.h>
#include <linux/xarray.h>

#include "untyped/cap/call.h"

#define UT_DRIVER_NAME	"untyped"

/* BARs of a PCI function, which are the only ranges that can be ports. */
#define UT_NR_BARS	6

/* The lowest that is not chosen, so that a descriptor that was left zero, or nearly so, faults. */
#define UT_FIRST_BUS_ADDRESS	SZ_1M

struct ut_hardware;

/**
 * struct ut_bus_ops - what differs between buses
 * @id: the bus, as userspace knows it
 * @name: what messages call its devices
 * @range_name: what they call one of a device's ranges
 * @driver: the module's driver on it
 * @range: a range, or NULL if that one is not implemented
 * @count_irqs: how many interrupts of a kind there are
 * @irq: the Linux number of one, once its kind is enabled
 * @enable_vectors: turns on MSI or MSI-X
 * @disable_vectors: turns it off
 * @mask_if_raised: masks the device's line if it is the one that raises it
 * @set_line: masks or unmasks the device's line
 * @set_master: starts or stops bus mastering. Once stopped, no write is on its way to memory
 *	that an IOMMU cannot take from it.
 * @can_reset: whether the device can be reset alone
 * @reset: does that, and restores what Linux has set up in it
 * @reserve: adds the bus addresses that never reach the IOMMU to a list of
 *	&struct iommu_resv_region
 *
 * Those from @enable_vectors on are optional.
 */
struct ut_bus_ops {
	enum ut_bus id;
	const char *name;
	const char *range_name;
	struct device_driver *driver;

	struct resource *(*range)(struct ut_hardware *hw, u32 index);
	u32 (*count_irqs)(struct ut_hardware *hw, enum ut_part_kind kind);
	int (*irq)(struct ut_hardware *hw, enum ut_part_kind kind, u32 index);
	int (*enable_vectors)(struct ut_hardware *hw, enum ut_part_kind kind, u32 count);
	void (*disable_vectors)(struct ut_hardware *hw);
	bool (*mask_if_raised)(struct ut_hardware *hw);
	void (*set_line)(struct ut_hardware *hw, bool unmasked);
	void (*set_master)(struct ut_hardware *hw, bool on);
	bool (*can_reset)(struct ut_hardware *hw);
	int (*reset)(struct ut_hardware *hw);
	int (*reserve)(struct ut_hardware *hw, struct list_head *regions);
};

/**
 * struct ut_lines - a device's interrupts of one kind
 * @line: an array of @count, or NULL
 * @kind: an &enum ut_part_kind, or 0 for none
 * @count: how many are enabled
 * @taken: how many have a handler; under the tree lock
 *
 * The rest changes under Linux's device lock, while none has a handler.
 */
struct ut_lines {
	struct ut_line *line;
	u32 kind;
	u32 count;
	u32 taken;
};

/**
 * struct ut_isolation - a private IOMMU domain, which is set up while the device is not open
 * @domain: the domain, or NULL
 * @group: the device's group, whose DMA this module owns while there is a @domain
 * @reserved: the &struct iommu_resv_region that no mapping may use
 * @clear_to: none of @reserved lies between %UT_FIRST_BUS_ADDRESS and this
 * @far: the blocks, far from the rest, in which chosen addresses may have left a table
 * @nr_far: how many
 * @remapped: with a @domain: the device can raise no interrupt but its own
 * @obstacle: why a device that is behind an IOMMU has no @domain
 */
struct ut_isolation {
	struct iommu_domain *domain;
	struct iommu_group *group;
	struct list_head reserved;
	u64 clear_to;
	struct xarray far;
	u32 nr_far;
	bool remapped;
	const char *obstacle;
};

/**
 * struct ut_hardware - a device that is bound to the module's driver
 * @dev: the device, whose driver data this is
 * @bus: its bus
 * @core: where its Device lives
 * @nr_ranges: the limit of its ranges' indexes
 * @ports: each I/O BAR that could be had
 * @vendor_id: as in &struct ut_cmd_device_info
 * @device_id: as in &struct ut_cmd_device_info
 * @shares_line: its line can be masked at the device, so others may use it too
 * @coherent: its DMA sees the CPU's caches
 * @direct: Linux's DMA API gives it untranslated addresses
 * @bypasses: it is behind an IOMMU, and uses physical addresses all the same
 * @dma_mask: its DMA mask before it was bound
 * @region: its memory-region, outside which it is shown no memory
 * @lines: its interrupts
 * @isolation: its IOMMU domain
 * @ledger: its bus addresses, and what is held back for it
 * @holder: its Device object, or NULL; under the tree lock
 * @failed: see %UT_DEVICE_FAILED; under no lock
 * @access_lock: read for a step of a sync and for an access to a port or to configuration
 *	space. Written to stop a mapping and to change @pauses.
 * @writer_waits: for @access_lock, which on some CPUs would let readers pass it for ever
 * @paused_node: in the list of devices that are paused
 * @lock: "the device's lock", in @ledger. Protects what follows, and what the holder has set up.
 * @masters: its DMA mappings and its bound MSIs
 * @mastering: bus mastering has been turned on
 * @spare: a scatter list of one segment that no mapping has, or NULL
 * @halted: it may not master the bus until @masters has fallen to 0
 * @pauses: see reset.h. Changes under Linux's device lock too.
 */
struct ut_hardware {
	struct device *dev;
	const struct ut_bus_ops *bus;
	struct ut_core *core;
	u32 nr_ranges;
	void __iomem *ports[UT_NR_BARS];
	u16 vendor_id;
	u16 device_id;
	bool shares_line;
	bool coherent;
	bool direct;
	bool bypasses;
	u64 dma_mask;
	struct ut_board_region region;

	struct ut_lines lines;
	struct ut_isolation isolation;
	struct ut_ledger *ledger;
	struct ut_device *holder;
	bool failed;
	rwlock_t access_lock;
	bool writer_waits;
	struct list_head paused_node;

	struct mutex *lock; /* see above */
	u32 masters;
	bool mastering;
	struct ut_scatter *spare;
	bool halted;
	u32 pauses;
};

static inline const char *ut_hardware_name(const struct ut_hardware *hw)
{
	return dev_name(hw->dev);
}

static inline bool ut_is_translated(const struct ut_hardware *hw)
{
	return hw->isolation.domain;
}

static inline bool ut_is_isolated(const struct ut_hardware *hw)
{
	return ut_is_translated(hw) && hw->isolation.remapped;
}

static inline bool ut_can_reset(struct ut_hardware *hw)
{
	return hw->bus->can_reset && hw->bus->can_reset(hw);
}

/* Needs the device's lock. Ends with write_unlock(). */
static inline void ut_access_write_lock(struct ut_hardware *hw)
{
	WRITE_ONCE(hw->writer_waits, true);
	write_lock(&hw->access_lock);
	WRITE_ONCE(hw->writer_waits, false);
}

/* May sleep first. Ends with read_unlock(). */
static inline void ut_access_read_lock(struct ut_hardware *hw)
{
	if (READ_ONCE(hw->writer_waits))
		schedule_timeout_uninterruptible(1);
	read_lock(&hw->access_lock);
}

int ut_drivers_register(struct ut_core *core);
void ut_drivers_unregister(void);
u64 ut_drivers_features(void);

/* Context: A bus's probe, remove or notifier. The last two reap, and so sleep. */
int ut_hardware_init(struct ut_hardware *hw, struct device *dev, const struct ut_bus_ops *bus);
void ut_hardware_ready(struct ut_hardware *hw);
void ut_hardware_remove(struct ut_hardware *hw);
void ut_hardware_vanishes(const struct resource *range);

/* Context: These three are for a call that has left. */
struct ut_hardware *ut_hardware_lock(struct ut_call *call, u32 bus, const char *name);
void ut_hardware_unlock(struct ut_hardware *hw);
int ut_hardware_prepare(struct ut_call *call, struct ut_hardware *hw);

#endif
