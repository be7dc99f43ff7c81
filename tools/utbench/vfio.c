// SPDX-License-Identifier: MIT
/*
 * Finding QEMU's edu device for the device cases, and driving it through VFIO.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/pci_regs.h>
#include <linux/vfio.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../examples/edu.h"
#include "devices.h"

#define DEVICES		"/sys/bus/pci/devices"
#define VFIO_DRIVER	"/sys/bus/pci/drivers/vfio-pci"

char edu_name[UT_DEVICE_NAME_SIZE];

static char override_path[PATH_MAX], unbind_path[PATH_MAX], group_path[PATH_MAX];
/* The process that found the device free, and must leave it so. */
static pid_t borrower;

/* Safe in a signal handler. */
static void free_edu(void)
{
	write_file(unbind_path, edu_name);
	write_file(override_path, "\n");
}

/* Safe in a signal handler. */
void return_edu(void)
{
	if (borrower != getpid())
		return;
	free_edu();
	borrower = 0;
}

const char *borrow_edu(void)
{
	char path[PATH_MAX], link[PATH_MAX] = "", override[64];
	struct ut_pci_address pci;

	if (borrower)
		return NULL;
	if (ut_pci_find(EDU_VENDOR, EDU_DEVICE, &pci))
		return "it needs QEMU's edu device";
	ut_pci_format(&pci, edu_name, sizeof(edu_name));
	snprintf(override_path, sizeof(override_path), DEVICES "/%s/driver_override", edu_name);
	snprintf(unbind_path, sizeof(unbind_path), DEVICES "/%s/driver/unbind", edu_name);
	snprintf(path, sizeof(path), DEVICES "/%s/iommu_group", edu_name);

	if (readlink(path, link, sizeof(link) - 1) < 0)
		return "no IOMMU is in front of the edu device";
	if (access(VFIO_DRIVER, F_OK))
		return "there is no VFIO to compare with: modprobe vfio-pci";
	if (!access(unbind_path, F_OK) || read_file(override_path, override, sizeof(override)) ||
	    strcmp(override, "(null)\n"))
		return "the edu device has a driver, or a driver_override";
	snprintf(group_path, sizeof(group_path), "/dev/vfio/%.32s", basename(link));
	borrower = getpid();
	return NULL;
}

static int check(int result, const char *action)
{
	if (result < 0)
		fail_errno(action);
	return result;
}

static struct vfio_region_info find_region(const struct vfio *vfio, unsigned int index)
{
	struct vfio_region_info region = { .argsz = sizeof(region), .index = index };

	check(ioctl(vfio->device, VFIO_DEVICE_GET_REGION_INFO, &region), "find a VFIO region");
	return region;
}

/* Leaves the device as a bus master, with its registers mapped. */
struct vfio vfio_open(void)
{
	__u16 command = __cpu_to_le16(PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	struct vfio vfio;

	if (!write_file(override_path, "vfio-pci") || !write_file(VFIO_DRIVER "/bind", edu_name))
		fail_errno("bind the edu device to vfio-pci");
	vfio.container = check(open("/dev/vfio/vfio", O_RDWR), "open /dev/vfio/vfio");
	vfio.group = check(open(group_path, O_RDWR), "open the VFIO group");
	check(ioctl(vfio.group, VFIO_GROUP_SET_CONTAINER, &vfio.container), "join the VFIO group");
	check(ioctl(vfio.container, VFIO_SET_IOMMU, VFIO_TYPE1v2_IOMMU), "set VFIO's IOMMU");
	vfio.device = check(ioctl(vfio.group, VFIO_GROUP_GET_DEVICE_FD, edu_name),
			    "open the VFIO device");

	check(pwrite(vfio.device, &command, sizeof(command),
		     find_region(&vfio, VFIO_PCI_CONFIG_REGION_INDEX).offset + PCI_COMMAND),
	      "make the device a bus master");
	vfio.edu = mmap(NULL, page_size, PROT_READ | PROT_WRITE, MAP_SHARED, vfio.device,
			find_region(&vfio, VFIO_PCI_BAR0_REGION_INDEX).offset);
	if (vfio.edu == MAP_FAILED)
		fail_errno("map the registers");
	return vfio;
}

void vfio_close(const struct vfio *vfio)
{
	unmap(vfio->edu, page_size);
	close(vfio->device);
	close(vfio->group);
	close(vfio->container);
	free_edu();
}

void vfio_bind_msi(const struct vfio *vfio, int eventfd)
{
	union {
		struct vfio_irq_set set;
		char room[sizeof(struct vfio_irq_set) + sizeof(eventfd)];
	} request = { .set = {
		.argsz = sizeof(request),
		.flags = VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER,
		.index = VFIO_PCI_MSI_IRQ_INDEX,
		.count = 1,
	} };

	memcpy(request.room + sizeof(request.set), &eventfd, sizeof(eventfd));
	check(ioctl(vfio->device, VFIO_DEVICE_SET_IRQS, &request), "turn on MSI through VFIO");
}

void vfio_map(const struct vfio *vfio, void *data, __u64 address, size_t size)
{
	struct vfio_iommu_type1_dma_map map = {
		.argsz = sizeof(map),
		.flags = VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE,
		.vaddr = (uintptr_t)data,
		.iova = address,
		.size = size,
	};

	check(ioctl(vfio->container, VFIO_IOMMU_MAP_DMA, &map), "map memory through VFIO");
}

void vfio_unmap(const struct vfio *vfio, __u64 address, size_t size)
{
	struct vfio_iommu_type1_dma_unmap map = {
		.argsz = sizeof(map),
		.iova = address,
		.size = size,
	};

	check(ioctl(vfio->container, VFIO_IOMMU_UNMAP_DMA, &map), "unmap memory through VFIO");
	if (map.size != size)
		fail("VFIO unmapped %llu bytes, not %zu", map.size, size);
}
