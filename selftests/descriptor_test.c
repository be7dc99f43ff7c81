// SPDX-License-Identifier: GPL-2.0-only
/* Descriptors: export, import, passing them on, and taking them back. */
#include <sys/resource.h>
#include <sys/stat.h>

#include "objects.h"

enum { FRAME = 20, CNODE, A, B };

#define STAMP	0xd00d

/* What this program does when a test executes it again. */
static int check_inherited(int kept, int closed)
{
	char *memory = map_shared(kept, 0, PAGE, PROT_READ);

	return !memory || !is_stamped(memory, 1, STAMP) || fcntl(closed, F_GETFD) != -1;
}

TEST_F(claim, export_makes_a_child)
{
	for (__u32 type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++) {
		struct ut_cap_info info, tree[2];
		int fd;

		ASSERT_OK(cmd_retype(self->fd, UNTYPED, type, 8, A));
		fd = EXPORT(A, READ_WRITE);
		info = INFO(fd, UT_SELF);
		EXPECT_EQ(type, info.type);
		EXPECT_EQ(READ_WRITE, info.rights);
		EXPECT_EQ(CAP(A).object, info.object);
		EXPECT_TRUE(info.flags & UT_INFO_DESCRIPTOR);
		EXPECT_FALSE(CAP(A).flags & UT_INFO_DESCRIPTOR);
		ASSERT_EQ(2, cmd_list(self->fd, UT_IOC_TREE, A, tree, 2));
		EXPECT_EQ(info.id, tree[1].id);

		close(fd);
		ASSERT_OK(cmd_untype(self->fd, UNTYPED, A));
	}
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_export(self->fd, A, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_export(self->fd, UNTYPED, UT_RIGHTS_ALL + 1));
}

TEST_F(claim, descriptor_cannot_be_opened_changed_executed_or_truncated)
{
	char *const nothing[] = { NULL };
	struct stat status;
	char path[32];
	int fd;

	MAKE(FRAME, 0, FRAME);
	fd = EXPORT(FRAME, UT_SAME_RIGHTS);
	ASSERT_EQ(0, fstat(fd, &status));
	EXPECT_TRUE(S_ISREG(status.st_mode));

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	EXPECT_EQ(-1, open(path, O_RDWR));
	/* Newer kernels make every pseudo file system nodev, and refuse sooner. */
	EXPECT_TRUE(errno == ENXIO || errno == EACCES);
	EXPECT_EQ(-1, fchmod(fd, 0700));
	EXPECT_EQ(EPERM, errno);
	EXPECT_EQ(-1, execve(path, (char *const []){ path, NULL }, nothing));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(-1, ftruncate(fd, 0));
	EXPECT_EQ(EINVAL, errno);
	EXPECT_NE(NULL, map_shared(fd, 0, PAGE, PROT_READ | PROT_EXEC));
}

/* Returns the value of the line ut-@name, or "". */
static const char *info_of(int fd, const char *name)
{
	static char value[64];
	char path[32], line[128], found[64];
	bool matched = false;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", fd);
	file = fopen(path, "re");
	while (file && !matched && fgets(line, sizeof(line), file))
		matched = sscanf(line, "ut-%63[^:]: %63s", found, value) == 2 &&
			  !strcmp(found, name);
	if (file)
		fclose(file);
	return matched ? value : "";
}

#define FDINFO_NUMBER(fd, name)	strtoull(info_of(fd, name), NULL, 0)

TEST_F(claim, fdinfo_describes_a_descriptor)
{
	int fd;

	MAKE_PAGES(FRAME, 3, FRAME);
	fd = EXPORT(FRAME, READ_WRITE);
	EXPECT_STREQ("frame", info_of(fd, "type"));
	EXPECT_EQ(INFO(fd, UT_SELF).id, FDINFO_NUMBER(fd, "id"));
	EXPECT_EQ(CAP(FRAME).object, FDINFO_NUMBER(fd, "object"));
	EXPECT_EQ(READ_WRITE, FDINFO_NUMBER(fd, "rights"));
	EXPECT_EQ(3 * PAGE, FDINFO_NUMBER(fd, "size"));
	EXPECT_STREQ("", info_of(fd, "budget"));

	EXPECT_STREQ("cnode", info_of(self->fd, "type"));
	EXPECT_EQ(CLAIM_BUDGET, FDINFO_NUMBER(self->fd, "budget"));
	EXPECT_EQ(BUDGET(self->fd).used, FDINFO_NUMBER(self->fd, "budget-used"));

	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_STREQ("revoked", info_of(fd, "type"));
	EXPECT_STREQ("", info_of(fd, "id"));
	EXPECT_STREQ("empty", info_of(monitor_fd, "type"));
}

TEST_F(claim, descriptor_survives_delete_and_stays_revocable)
{
	char *memory;
	int fd;

	MAKE(FRAME, 0, FRAME);
	fd = EXPORT(FRAME, READ_WRITE);
	memory = MAP_FD(fd, PAGE, PROT_RW);
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	EXPECT_EQ(0, try_write(memory));
	EXPECT_EQ(1, CAP(UNTYPED).children);

	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(SIGBUS, try_write(memory));
	EXPECT_EQ(0, CAP(UNTYPED).children);
}

TEST_F(claim, revoked_descriptor_never_names_a_new_capability)
{
	struct ut_cap_info info;
	char *memory;
	int fd;

	MAKE(FRAME, 0, FRAME);
	fd = EXPORT(FRAME, READ_WRITE);
	memory = MAP_FD(fd, PAGE, PROT_RW);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	ASSERT_OK(cmd_reset(self->fd, UNTYPED));

	/* These take its memory and its global slot. */
	MAKE(FRAME, 0, FRAME);
	for (int i = 0; i < 8; i++)
		EXPORT(FRAME, READ_WRITE);

	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_REFUSED(REVOKED, cmd_info(fd, UT_SELF, &info));
	EXPECT_REFUSED(REVOKED, cmd_query(fd, UT_SELF, 0, 1));
	EXPECT_REFUSED(REVOKED, cmd_import(self->fd, fd, A, UT_SAME_RIGHTS));
	EXPECT_OK(CALL_WITH(fd, UT_IOC_VERSION, ut_cmd_version, .version = 0));
	EXPECT_EQ(NULL, map_shared(fd, 0, PAGE, PROT_READ));
	EXPECT_EQ(EKEYREVOKED, errno);
	munmap(memory, PAGE);
	close(fd);
	EXPECT_EQ(8, CAP(FRAME).children);
}

TEST_F(claim, import_makes_a_child_that_outlives_the_descriptor)
{
	int other = OPEN_CLAIM(PAGE, 0), fd;
	char *memory;

	MAKE(FRAME, 0, FRAME);
	stamp(MAP_CAP(self->fd, FRAME, PAGE), 1, STAMP);
	fd = EXPORT(FRAME, READ_WRITE);
	ASSERT_OK(cmd_import(other, fd, A, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_import(other, fd, B, READ_ONLY));
	EXPECT_EQ(READ_WRITE, INFO(other, A).rights);
	EXPECT_EQ(READ_ONLY, INFO(other, B).rights);
	EXPECT_EQ(2, INFO(fd, UT_SELF).children);

	close(fd);
	memory = MAP_CAP(other, A, PAGE);
	EXPECT_TRUE(is_stamped(memory, 1, STAMP));
	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_EQ(1, cmd_list(other, UT_IOC_SLOTS, UT_SELF, NULL, 0));
	EXPECT_EQ(SIGBUS, try_read(memory));
}

TEST_F(claim, opener_without_a_claim_can_import)
{
	int other = MUST(open_device());

	ASSERT_OK(cmd_import(other, EXPORT(UNTYPED, UT_SAME_RIGHTS), A, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_retype(other, A, UT_TYPE_FRAME, 0, FRAME));
	EXPECT_EQ(1, CAP(UNTYPED).children);
	close(other);
	EXPECT_EQ(0, CAP(UNTYPED).children);
}

TEST_F(claim, bad_imports)
{
	int fd = EXPORT(UNTYPED, READ_ONLY);

	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_import(self->fd, -1, A, READ_ONLY));
	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_import(self->fd, fd + 1, A, READ_ONLY));
	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_import(self->fd, STDERR_FILENO, A, READ_ONLY));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, cmd_import(self->fd, fd, UNTYPED, READ_ONLY));
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_import(self->fd, fd, 1024, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_import(self->fd, fd, A, UT_RIGHTS_ALL + 1));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_import(self->fd, fd, A, READ_WRITE));
	EXPECT_FIGURES(READ_WRITE, READ_ONLY);
}

TEST_F(claim, no_descriptor_to_spare)
{
	struct rlimit usual, none;

	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &usual));
	none = (struct rlimit){ self->fd + 1, usual.rlim_max };
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &none));
	EXPECT_REFUSED(TOO_MANY_FILES, cmd_export(self->fd, UNTYPED, READ_ONLY));
	EXPECT_REFUSED(TOO_MANY_FILES, cmd_grant(self->fd, UNTYPED, 0, READ_ONLY, 0));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &usual));
}

TEST_F(claim, cnode_descriptor_is_a_cspace_with_its_rights)
{
	struct ut_cap_info info;
	int full, view;

	MAKE(CNODE, 4, CNODE);
	MAKE(FRAME, 0, UT_SLOT(CNODE, 1));
	full = EXPORT(CNODE, READ_WRITE);
	view = EXPORT(CNODE, READ_ONLY);

	ASSERT_OK(cmd_copy(full, 1, 2, READ_ONLY));
	EXPECT_EQ(CAP(UT_SLOT(CNODE, 2)).id, INFO(view, 2).id);
	EXPECT_REFUSED_AT(INVALID_SLOT, UNTYPED, cmd_info(full, UNTYPED, &info));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_delete(view, 2));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_import(view, full, 3, READ_ONLY));

	ASSERT_OK(cmd_revoke(self->fd, CNODE));
	EXPECT_REFUSED(REVOKED, cmd_info(full, 1, &info));
	EXPECT_EQ(UT_TYPE_FRAME, CAP(UT_SLOT(CNODE, 2)).type);
}

TEST_F(claim, cspace_can_revoke_itself_away)
{
	int cspace;

	MAKE(CNODE, 4, CNODE);
	cspace = EXPORT(CNODE, UT_SAME_RIGHTS);
	ASSERT_OK(cmd_move(self->fd, CNODE, UT_SLOT(CNODE, 0)));
	EXPECT_OK(cmd_revoke(cspace, 0));
	EXPECT_REFUSED(REVOKED, cmd_delete(cspace, 0));
}

TEST_F(claim, passes_by_fork)
{
	MAKE(FRAME, 0, FRAME);
	IN_CHILD() {
		stamp(MAP_CAP(self->fd, FRAME, PAGE), 1, STAMP);
		ASSERT_OK(cmd_move(self->fd, FRAME, A));
	}
	EXPECT_EQ(0, CAP(A).children);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, A, PAGE), 1, STAMP));
}

TEST_F(claim, passes_by_exec_only_when_asked)
{
	char kept[16], closed[16];

	MAKE(FRAME, 0, FRAME);
	stamp(MAP_CAP(self->fd, FRAME, PAGE), 1, STAMP);
	sprintf(kept, "%d", REPLY(self->fd, UT_IOC_EXPORT, ut_cmd_export,
				  .hdr.flags = UT_FD_INHERIT, .cap = FRAME, .demand = UT_NO_CAP,
				  .rights = READ_ONLY).fd);
	sprintf(closed, "%d", EXPORT(FRAME, READ_ONLY));
	IN_CHILD() {
		ASSERT_EQ(0, execl("/proc/self/exe", "test", "--inherited", kept, closed, NULL));
	}
}

TEST_F(pool, passes_by_socket_to_a_stranger_and_is_revoked_there)
{
	int pair[2], fd;
	char *memory;
	pid_t pid;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
	pid = fork_child();
	if (!pid) {
		ASSERT_OK(become_nobody());
		fd = MUST(receive_fd(pair[1]));
		memory = MAP_FD(fd, PAGE, PROT_RW);
		stamp(memory, 1, STAMP);
		ASSERT_TRUE(pass_turn(pair[1]) && await_turn(pair[1]));
		EXPECT_EQ(SIGBUS, try_read(memory));
		EXPECT_REFUSED(REVOKED, cmd_query(fd, UT_SELF, 0, 1));
		_exit(0);
	}
	close(pair[1]);

	fd = OPEN_CLAIM(PAGE, 0);
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	ASSERT_OK(send_fd(pair[0], MUST(cmd_export(fd, FRAME, READ_WRITE))));
	ASSERT_TRUE(await_turn(pair[0]));
	EXPECT_TRUE(is_stamped(MAP_CAP(fd, FRAME, PAGE), 1, STAMP));
	ASSERT_OK(cmd_revoke(fd, FRAME));
	ASSERT_TRUE(pass_turn(pair[0]));
	EXPECT_EQ(0, wait_child(pid));
}

TEST_F(claim, descriptor_in_flight_holds_the_claim)
{
	int pair[2], fd = EXPORT(UT_SELF, UT_SAME_RIGHTS);

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
	ASSERT_OK(send_fd(pair[0], fd));
	close(fd);
	close(self->fd);
	EXPECT_EQ(self->phys, INFO(MUST(receive_fd(pair[1])), UNTYPED).phys);
}

static int module_users(void)
{
	char text[16] = "";
	int fd = open("/sys/module/untyped/refcnt", O_RDONLY);
	ssize_t length = read(fd, text, sizeof(text) - 1);

	close(fd);
	return length > 0 ? atoi(text) : -1;
}

TEST_F(claim, even_a_revoked_mapping_holds_the_module)
{
	int users = module_users();
	char *memory;

	MAKE(FRAME, 0, FRAME);
	memory = MAP_CAP(self->fd, FRAME, PAGE);
	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_LT(users, module_users());
	munmap(memory, PAGE);
	EXPECT_EQ(users, module_users());
}

int main(int argc, char **argv)
{
	if (argc == 4 && !strcmp(argv[1], "--inherited"))
		return check_inherited(atoi(argv[2]), atoi(argv[3]));
	return test_harness_run(argc, argv);
}
