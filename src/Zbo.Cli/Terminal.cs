using System.Collections.Concurrent;
using Spectre.Console;

namespace Zbo.Cli;

/// <summary>Messages and progress, on standard error.</summary>
internal static class Terminal
{
    private static readonly ConcurrentDictionary<string, bool> Warned = [];
    private static volatile IAnsiConsole? live;

    /// <summary>Whether a write failed for a full disk, a limit on a file's size, or a stream that is closed.</summary>
    public static bool IsRefusedWrite(Exception error) => error is IOException or ArgumentOutOfRangeException or UnauthorizedAccessException;

    public static void Say(string message)
    {
        try
        {
            (live is { } console ? console.WriteLine : (Action<string>)Console.Error.WriteLine)(message);
        }
        catch (Exception error) when (IsRefusedWrite(error))
        {
            // A run is worth more than its log, and there is nowhere left to say so.
        }
    }

    /// <summary>Writes a line to standard output. False, with an error, if that is refused.</summary>
    public static bool TryPrint(object line)
    {
        try
        {
            Console.WriteLine(line);
            return true;
        }
        catch (Exception error) when (IsRefusedWrite(error))
        {
            Say($"Error: standard output cannot be written ({error.Message}). It would have had:\n{line}");
            return false;
        }
    }

    /// <summary>Gives a warning, unless it has been given.</summary>
    public static void Warn(string message)
    {
        if (Warned.TryAdd(message, true))
        {
            Say("Warning: " + message);
        }
    }

    public static bool HasWarned(string message) => Warned.ContainsKey(message);

    /// <summary>Runs the work under a progress bar on a terminal. Elsewhere a line is logged every ten seconds.</summary>
    public static T WithProgress<T>(Func<T> work, Func<RunStatus> status)
    {
        if (Console.IsErrorRedirected)
        {
            using var logger = new Timer(_ => Say(ProgressText.ForLog(status())), null, 10_000, 10_000);
            return work();
        }

        return WithBar(work, status);
    }

    private static T WithBar<T>(Func<T> work, Func<RunStatus> status)
    {
        var console = AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Error), Interactive = InteractionSupport.Yes });
        try
        {
            live = console;
            return console.Progress().AutoClear(true)
                .UseRenderHook((_, _) => new Text(string.Join('\n', ProgressText.ForTerminal(status(), console.Profile.Width))))
                .Start(_ => work());
        }
        finally
        {
            live = null;
        }
    }
}
