/* SPDX-License-Identifier: MIT */
/*
 * The little of NVMe that ut-nvme uses. All of it is little-endian.
 */
#ifndef NVME_H
#define NVME_H

#include <linux/types.h>

/* The controller's page, as ut-nvme sets it. One data pointer reaches that much. */
#define NVME_PAGE		4096

/* BAR 0 */
struct nvme_registers {
	__u64 capabilities;
	__u32 version;
	__u32 unused_0c[2];
	__u32 config;
	__u32 unused_18;
	__u32 status;
	__u32 unused_20;
	__u32 admin_sizes;
	__u64 admin_commands;
	__u64 admin_completions;
	__u8 unused_38[0x1000 - 0x38];
	__u32 doorbells[];
};

/* In words, from one doorbell to the next. */
#define NVME_DOORBELL_STRIDE(capabilities)	(1U << ((capabilities) >> 32 & 0xf))

/* Enabled, with commands of 2^6 bytes and completions of 2^4. */
#define NVME_CONFIG_ENABLE	(1 | 6 << 16 | 4 << 20)
#define NVME_STATUS_READY	1

struct nvme_command {
	__u8 opcode;
	__u8 flags;
	__le16 id;
	__le32 namespace;
	__le64 unused[2];
	__le64 data;
	__le64 more_data;
	__le32 word[6];
};

struct nvme_completion {
	__le32 result;
	__le32 unused[2];
	__le16 id;
	__le16 status;	/* above the phase bit */
};

enum nvme_admin_opcode {
	NVME_CREATE_COMMAND_QUEUE = 0x01,
	NVME_CREATE_COMPLETION_QUEUE = 0x05,
	NVME_IDENTIFY = 0x06,
	NVME_SET_FEATURES = 0x09,
};

enum nvme_io_opcode {
	NVME_WRITE = 0x01,
	NVME_READ = 0x02,
};

#define NVME_IDENTIFY_NAMESPACE		0
#define NVME_IDENTIFY_CONTROLLER	1
#define NVME_FEATURE_QUEUES		7
#define NVME_QUEUE_CONTIGUOUS		1
#define NVME_QUEUE_INTERRUPTS		2

/* The starts of what NVME_IDENTIFY returns. Text is padded with spaces. */
struct nvme_controller {
	__le16 vendors[2];
	char serial[20];
	char model[40];
};

struct nvme_namespace {
	__le64 blocks;
	__u8 unused_08[18];
	__u8 format;	/* in the low 4 bits */
	__u8 unused_1b[101];
	struct {
		__le16 metadata;
		__u8 block_bits;
		__u8 unused;
	} formats[16];
};

#endif
