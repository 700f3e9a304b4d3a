using System.ComponentModel;
using System.Text;

namespace Zbo.Cli;

/// <summary>
/// Ends the programs when zbo is killed, which zbo itself cannot do. A shell is told the groups that run, and ends them once
/// its input closes. The system's own signal on a parent's death would follow the starting thread, and miss the helpers.
/// </summary>
internal static class Watchdog
{
    private const string Orders = """
        while read -r line; do groups=$line; done
        [ -n "$groups" ] || exit 0
        kill -s TERM -- $groups; sleep 1; kill -s KILL -- $groups
        """;

    private static readonly HashSet<int> Groups = [];
    private static readonly Lazy<PosixProcess?> Shell = new(Start);

    public static void Watch(int group) => Tell(() => Groups.Add(group));

    public static void Release(int group) => Tell(() => Groups.Remove(group));

    private static PosixProcess? Start()
    {
        try
        {
            return new(new("/bin/sh", ["sh", "-c", "exec >/dev/null 2>&1\n" + Orders], "/", [("PATH", "/usr/bin:/bin")]), Libc.CanChangeFolder);
        }
        catch (Win32Exception)
        {
            // A container may have no shell, and then its end takes the programs with it.
            return null;
        }
    }

    private static void Tell(Func<bool> change)
    {
        lock (Groups)
        {
            try
            {
                if (change())
                {
                    Shell.Value?.Input.Write(Encoding.ASCII.GetBytes(string.Join(' ', Groups.Select(group => -group)) + "\n"));
                }
            }
            catch (IOException)
            {
                // A scheduler's signal has ended the shell, and reaches the programs as well.
            }
        }
    }
}
