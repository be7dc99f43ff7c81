/* SPDX-License-Identifier: MIT */
/*
 * What a userspace driver needs: a device's registers, its interrupts and memory for DMA,
 * with no slot numbers. The conventions are those of <untyped.h>.
 */
#ifndef UNTYPED_DRIVER_H
#define UNTYPED_DRIVER_H

#include <asm/byteorder.h>
#include <untyped.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * DOC: Drivers
 *
 * A ``struct ut_driver`` is an open device, and owns all that is made from it. Threads
 * can share one, except that ut_driver_close() must be the last call on it. These calls
 * use malloc().
 */
struct ut_driver;

#define UT_DRIVER_NO_RESET	(1U << 0)

/**
 * ut_driver_open() - open a device, and reset it if it can be reset
 * @driver: the result, or NULL after a failure
 * @name: a PCI address, a PCI ID such as "1234:11e8", a platform device or the name of its
 *	device-tree node. Under ``utctl run``, NULL is the first device that was given.
 * @flags: %UT_DRIVER_NO_RESET leaves the device as the last driver left it. A named grant
 *	decides that for itself.
 *
 * Under ``utctl run`` the device is one that the run was given, and with ``UNTYPED_GRANT``
 * set it is one of that grant's. Otherwise the caller is root, and the device is bound to
 * the module if it is free. With no IOMMU, root's device can write to all of memory.
 *
 * Return: Busy if another driver has it.
 */
int ut_driver_open(struct ut_driver **driver, const char *name, unsigned int flags);

/**
 * ut_driver_close() - give up a device, with its registers, interrupts and DMA buffers
 * @driver: the driver, or NULL
 *
 * A buffer that was not freed first is treated as a killed driver's is: the device may
 * still be using it. In a forked child, this leaves the parent's device alone.
 */
void ut_driver_close(struct ut_driver *driver);

/**
 * ut_driver_fd() - the descriptor of the Device capability, which the driver owns
 * @driver: the driver
 *
 * It takes ut_device_info() and ut_config_read() with %UT_SELF, and polls as POLLHUP
 * once the device has been revoked.
 */
int ut_driver_fd(const struct ut_driver *driver);

/**
 * ut_driver_reset() - reset the device
 * @driver: the driver
 *
 * Its mappings, interrupts and DMA buffers stay.
 *
 * Return: InvalidOperation if the device has no way to be reset, and NotPermitted if
 * whoever lent it forbade that.
 */
int ut_driver_reset(struct ut_driver *driver);

/**
 * ut_driver_quiet() - declare that no transfer of an earlier driver is under way
 * @driver: the driver
 *
 * This releases the memory and bus addresses that were held back when that driver lost
 * the device. A reset does too, so it matters for a device that has none.
 */
int ut_driver_quiet(struct ut_driver *driver);

/**
 * ut_driver_map() - map all of a BAR, or of an entry of a device-tree node's ``reg``
 * @driver: the driver
 * @bar: its number
 * @flags: 0, or %UT_BUFFER_WRITE_COMBINED for such memory as a framebuffer
 * @registers: the result, from the first register to the end of the last page. It lasts
 *	until ut_driver_close(). Do not unmap it.
 *
 * Once the device has been revoked, touching the mapping is SIGBUS.
 */
int ut_driver_map(struct ut_driver *driver, unsigned int bar, unsigned int flags,
		  struct ut_mapping *registers);

#define UT_ANY_INTERRUPT	0

/**
 * ut_driver_interrupts() - turn on the device's first interrupts, once
 * @driver: the driver
 * @kind: %UT_PART_MSIX, %UT_PART_MSI or %UT_PART_LINE. %UT_ANY_INTERRUPT is the first of
 *	those of which the device has enough.
 * @count: how many. They are numbered from 0.
 *
 * Return: their kind.
 */
int ut_driver_interrupts(struct ut_driver *driver, unsigned int kind, unsigned int count);

/**
 * ut_driver_wait() - wait for an interrupt
 * @driver: the driver
 * @index: which one
 * @timeout: in nanoseconds, %UT_NO_WAIT or %UT_FOREVER
 *
 * One that came since the last wait counts. A wired line is unmasked first, so make the
 * device lower it between waits. Ask the device what happened: it may be nothing.
 *
 * Return: TimedOut, or WouldBlock for %UT_NO_WAIT; Revoked if the device was taken away.
 * Refused after an uncorrectable PCI Express error, until it is reset or declared quiet.
 */
int ut_driver_wait(struct ut_driver *driver, unsigned int index, __u64 timeout);

/**
 * ut_driver_interrupt_fd() - an interrupt's eventfd, for an event loop
 * @driver: the driver, which owns the descriptor
 * @index: which interrupt
 *
 * When it is readable, read its 8 bytes, serve the device and call ut_driver_unmask().
 *
 * Return: the descriptor.
 */
int ut_driver_interrupt_fd(const struct ut_driver *driver, unsigned int index);

/**
 * ut_driver_unmask() - let a wired line interrupt again; for MSI and MSI-X, do nothing
 * @driver: the driver
 * @index: which interrupt
 */
int ut_driver_unmask(struct ut_driver *driver, unsigned int index);

/**
 * struct ut_dma - memory that a device can reach. Only the library makes one.
 * @data: where the CPU sees it
 * @size: its size, in whole pages
 * @address: where the device sees it
 * @buffer: the memory, for ut_dma_attach() and the calls on buffers
 */
struct ut_dma {
	void *data;
	size_t size;
	__u64 address;
	const struct ut_buffer *buffer;
};

/**
 * ut_driver_address_bits() - say how wide the device's bus addresses are
 * @driver: the driver
 * @bits: 12 to 64, which is the default. It holds for the buffers that follow.
 */
int ut_driver_address_bits(struct ut_driver *driver, unsigned int bits);

/**
 * ut_dma_alloc() - get a zeroed buffer that the device can read and write
 * @driver: the driver
 * @dma: the result, or NULL after a failure
 * @size: in bytes
 * @flags: as for ut_buffer_alloc()
 *
 * If the device does not see the CPU's caches, either pass the buffer's bytes with
 * ut_dma_for_device() and ut_dma_for_cpu(), or make it uncached.
 */
int ut_dma_alloc(struct ut_driver *driver, struct ut_dma **dma, size_t size, unsigned int flags);

/**
 * ut_driver_buffer() - get a buffer that suits the device, to attach later
 * @driver: the driver
 * @buffer: the result, which the caller frees with ut_buffer_free()
 * @size: in bytes
 * @align: a power of two that divides its address, or 0 for the default
 * @flags: as for ut_buffer_alloc()
 *
 * As with ut_dma_alloc(), it is within the device's address bits and its ``memory-region``.
 */
int ut_driver_buffer(struct ut_driver *driver, struct ut_buffer *buffer, size_t size, __u64 align,
		     unsigned int flags);

#define UT_ANY_ADDRESS	(~(__u64)0)

/**
 * ut_dma_attach() - let the device reach a buffer that exists already
 * @driver: the driver
 * @dma: the result, or NULL after a failure
 * @buffer: the memory, which the caller frees after @dma
 * @direction: %UT_DMA_TO_DEVICE, %UT_DMA_FROM_DEVICE or both
 * @address: the bus address that it must have, such as the one that it has for another
 *	device, or %UT_ANY_ADDRESS
 */
int ut_dma_attach(struct ut_driver *driver, struct ut_dma **dma, const struct ut_buffer *buffer,
		  unsigned int direction, __u64 address);

/**
 * ut_dma_free() - take memory from a device that has finished with it
 * @dma: from ut_dma_alloc(), whose buffer is freed too; from ut_dma_attach(); or NULL
 */
void ut_dma_free(struct ut_dma *dma);

/**
 * ut_dma_for_device() - pass bytes to the device, before it reads or writes them
 * @dma: the memory
 * @offset: the first byte
 * @length: how many; not 0
 *
 * For a device that sees the CPU's caches, this and ut_dma_for_cpu() make no system call.
 */
int ut_dma_for_device(const struct ut_dma *dma, size_t offset, size_t length);

/**
 * ut_dma_for_cpu() - take bytes back, before reading what the device wrote
 * @dma: the memory
 * @offset: the first byte
 * @length: how many; not 0
 */
int ut_dma_for_cpu(const struct ut_dma *dma, size_t offset, size_t length);

/**
 * ut_dma_barrier() - order the CPU's accesses to DMA memory, as a device sees them
 *
 * Put it between filling a descriptor and marking it valid, and between seeing that mark
 * and reading the rest.
 */
static inline void ut_dma_barrier(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__asm__ __volatile__("" ::: "memory");
#elif defined(__aarch64__) || (defined(__arm__) && __ARM_ARCH >= 7)
	__asm__ __volatile__("dmb osh" ::: "memory");
#elif defined(__riscv)
	__asm__ __volatile__("fence iorw, iorw" ::: "memory");
#else
	__sync_synchronize();
#endif
}

/**
 * DOC: Register accessors
 *
 * ``ut_read8(address)`` and ``ut_write8(address, value)``, and the same for 16, 32 and 64
 * bits, make one little-endian access of exactly that width, at an address that is aligned
 * to it. A write comes after all earlier accesses to DMA memory, and a read before all
 * later ones. A 32-bit program makes a 64-bit access in two halves, the lower first.
 */

/*
 * Hides where an address came from, so that the access does not also step a register to
 * the next one. On ARM, a hypervisor cannot emulate such an instruction.
 */
static inline volatile void *ut__register(const volatile void *address)
{
	volatile void *hidden;

	__asm__ __volatile__("" : "=r"(hidden) : "0"(address));
	return hidden;
}

static inline __u8 ut_read8(const volatile void *address)
{
	__u8 value = *(volatile __u8 *)ut__register(address);

	ut_dma_barrier();
	return value;
}

static inline void ut_write8(volatile void *address, __u8 value)
{
	ut_dma_barrier();
	*(volatile __u8 *)ut__register(address) = value;
}

static inline __u16 ut_read16(const volatile void *address)
{
	__le16 value = *(volatile __le16 *)ut__register(address);

	ut_dma_barrier();
	return __le16_to_cpu(value);
}

static inline void ut_write16(volatile void *address, __u16 value)
{
	ut_dma_barrier();
	*(volatile __le16 *)ut__register(address) = __cpu_to_le16(value);
}

static inline __u32 ut_read32(const volatile void *address)
{
	__le32 value = *(volatile __le32 *)ut__register(address);

	ut_dma_barrier();
	return __le32_to_cpu(value);
}

static inline void ut_write32(volatile void *address, __u32 value)
{
	ut_dma_barrier();
	*(volatile __le32 *)ut__register(address) = __cpu_to_le32(value);
}

static inline __u64 ut_read64(const volatile void *address)
{
#ifdef __LP64__
	__le64 value = *(volatile __le64 *)ut__register(address);

	ut_dma_barrier();
	return __le64_to_cpu(value);
#else
	__u64 low = ut_read32(address);

	return low | (__u64)ut_read32((const volatile char *)address + 4) << 32;
#endif
}

static inline void ut_write64(volatile void *address, __u64 value)
{
#ifdef __LP64__
	ut_dma_barrier();
	*(volatile __le64 *)ut__register(address) = __cpu_to_le64(value);
#else
	ut_write32(address, (__u32)value);
	ut_write32((volatile char *)address + 4, (__u32)(value >> 32));
#endif
}

#ifdef __cplusplus
}
#endif

#endif
