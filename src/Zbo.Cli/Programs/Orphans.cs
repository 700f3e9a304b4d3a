using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Zbo.Cli;

/// <summary>Processes that a black box started and left behind. Only Linux lets them be found again.</summary>
internal static class Orphans
{
    private const int SetChildSubreaper = 36;

    /// <summary>From now on, a descendant whose parent exits becomes this process's child.</summary>
    public static void Adopt()
    {
        if (OperatingSystem.IsLinux())
        {
            _ = Control(SetChildSubreaper, 1, 0, 0, 0);
        }
    }

    /// <summary>Ends every descendant of this process.</summary>
    public static void EndAll()
    {
        if (!OperatingSystem.IsLinux())
        {
            return;
        }

        foreach (var id in Directory.EnumerateDirectories("/proc").Select(Path.GetFileName).Where(name => name!.All(char.IsAsciiDigit)))
        {
            try
            {
                // The fields after the program's name are its state and its parent.
                var status = File.ReadAllText($"/proc/{id}/stat");
                if (status[(status.LastIndexOf(')') + 2)..].Split(' ')[1] == $"{Environment.ProcessId}")
                {
                    using var child = Process.GetProcessById(int.Parse(id!));
                    child.Kill(entireProcessTree: true);
                }
            }
            catch (Exception error) when (error is IOException or ArgumentException or UnauthorizedAccessException or InvalidOperationException)
            {
                // It ended by itself meanwhile, or belongs to another user.
            }
        }
    }

    [DllImport("libc", EntryPoint = "prctl")]
    private static extern int Control(int option, nuint second, nuint third, nuint fourth, nuint fifth);
}
