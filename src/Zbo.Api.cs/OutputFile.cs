using System.Text;
using System.Text.RegularExpressions;
using Microsoft.Win32.SafeHandles;

namespace Zbo;

/// <summary>The rules that every output keeps: it replaces only an earlier output of its own kind, and only adds to an open stream.</summary>
internal static class OutputFile
{
    // An output shows its kind within so many bytes.
    private const int Opening = 1 << 16;

    /// <summary>Whether the path names a stream that a process has open, as /dev/stdout does. A shell may have sent it to a log.</summary>
    public static bool IsOpenStream(string path) => Descriptor(path) is not null;

    /// <summary>Whether the path names a file that holds something. Pipes and devices have no length.</summary>
    public static bool HasContent(string path) => !IsOpenStream(path) && new FileInfo(FilePath.Resolve(path)) is { Exists: true, Length: > 0 };

    /// <summary>Throws an IOException if the path holds anything but an output whose text begins as <paramref name="opening"/> says.</summary>
    public static void RequireReplaceable(string path, string kind, Regex opening)
    {
        if (!HasContent(path))
        {
            return;
        }

        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        var first = new byte[Opening];
        if (!opening.IsMatch(Encoding.UTF8.GetString(first, 0, file.ReadAtLeast(first, first.Length, throwOnEndOfStream: false))))
        {
            throw new IOException($"it holds something other than a {kind}, and was left as it is. Choose another name.");
        }
    }

    /// <summary>Opens the path without a buffer, and truncates nothing. Only a plain file may be rewound.</summary>
    public static Stream Open(string path, out bool canRewind)
    {
        // Opening a stream of this process again would give it a position of its own, from which it overwrites the log.
        var descriptor = Descriptor(path);
        var stream = descriptor switch
        {
            (IsOwn: true, Number: 1) => Console.OpenStandardOutput(),
            (IsOwn: true, Number: 2) => Console.OpenStandardError(),
            (IsOwn: true, Number: var number) when Path.Exists(path) => new FileStream(new SafeFileHandle(number, ownsHandle: false), FileAccess.Write, bufferSize: 0),
            _ => new FileStream(path, descriptor is null ? FileMode.OpenOrCreate : FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0),
        };
        canRewind = descriptor is null && stream.CanSeek;
        return stream;
    }

    private static (bool IsOwn, int Number)? Descriptor(string path)
    {
        foreach (var step in FilePath.Chain(path))
        {
            var folder = Path.GetDirectoryName(step) ?? "";
            if (folder.Split('/') is ["", "dev", "fd"] or ["", "proc", .., "fd"] && int.TryParse(Path.GetFileName(step), out var number))
            {
                return (folder == "/dev/fd" || folder.StartsWith($"/proc/{Environment.ProcessId}/", StringComparison.Ordinal), number);
            }
        }

        return null;
    }
}
