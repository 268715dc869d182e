# amanda.pl slot|BLOCK_LEN PART_LEN IMAGE FOLDER: writes IMAGE in parts, by Amanda's own code.
# `slot` writes a virtual tape. A block length writes the files that a tape with such blocks holds.
use strict;
use lib glob '/usr/lib/*/amanda/perl /usr/lib/amanda/perl';
use Amanda::Config qw(:init);
use Amanda::Debug;
use Amanda::Device qw(:constants);
use Amanda::Header;
use Amanda::MainLoop;
use Amanda::Xfer qw(:constants);

my ($block_len, $part_len, $image, $folder) = @ARGV;
config_init(0, undef);
open my $in, '<:raw', $image or die $!;
my @parts = unpack "(a$part_len)*", do { local $/; <$in> };

sub save { open my $out, '>:raw', $_[0] or die $!; print $out $_[1]; }

# Passes a file to a destination, and gives the CRC that Amanda took on the way.
sub transfer {
    my ($file, @rest) = @_;
    open my $source, '<', $file or die $!;
    my ($xfer, $crc) = Amanda::Xfer->new([Amanda::Xfer::Source::Fd->new(fileno $source), @rest]);
    $xfer->start(sub {
        my $message = $_[1];
        die $message->{message} if $message->{type} == $XMSG_ERROR;
        $crc = "$message->{crc}:$message->{size}" if $message->{type} == $XMSG_CRC;
        Amanda::MainLoop::quit() if $message->{type} == $XMSG_DONE;
    });
    Amanda::MainLoop::run();
    return $crc;
}

my $header = Amanda::Header->new;
$header->{type} = $Amanda::Header::F_SPLIT_DUMPFILE;
$header->{datestamp} = '20260101000000';
$header->{name} = 'venus';
$header->{disk} = '/home';
$header->{program} = '/sbin/dump';
$header->{totalparts} = -1;
$header->{server_crc} = transfer($image, Amanda::Xfer::Filter::Crc->new, Amanda::Xfer::Dest::Null->new(0)) or die 'no CRC';

mkdir $folder;
my $device;
if ($block_len eq 'slot') {
    mkdir "$folder/data";
    $device = Amanda::Device->new("file:$folder");
    $device->start($ACCESS_WRITE, 'Daily-1', '20260101000000') or die $device->error;
}
for my $number (1 .. @parts) {
    my $part = $parts[$number - 1];
    $header->{partnum} = $number;
    if ($device) {
        save("$folder/part", $part);
        $device->start_file($header) or die $device->error;
        transfer("$folder/part", Amanda::Xfer::Dest::Device->new($device, 0));
    } else {
        $block_len = int $block_len;
        $header->{blocksize} = $block_len;
        my $padding = "\0" x (-length($part) % $block_len);
        save("$folder/file$number", $header->to_string($block_len, $block_len) . $part . $padding);
    }
}
$device->finish if $device;
