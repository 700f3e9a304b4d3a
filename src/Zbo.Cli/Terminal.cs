using Spectre.Console;

namespace Zbo.Cli;

/// <summary>Messages and progress, on standard error.</summary>
internal static class Terminal
{
    private static volatile IAnsiConsole? live;

    /// <summary>Text from a file or a program, made safe to print: short, and unable to steer the terminal.</summary>
    public static string Plain(string text, int longest) =>
        string.Concat(text.Take(longest).Select(c => c == '\t' ? ' ' : char.IsControl(c) ? '?' : c)) + (text.Length > longest ? "..." : "");

    public static void Say(string message)
    {
        if (live is { } console)
        {
            console.WriteLine(message);
        }
        else
        {
            Console.Error.WriteLine(message);
        }
    }

    public static void Warn(string message) => Say("Warning: " + message);

    /// <summary>Runs the work under a progress bar on a terminal. Elsewhere a line is logged every ten seconds.</summary>
    public static T WithProgress<T>(Func<T> work, Func<(double Share, string Text)> status)
    {
        if (Console.IsErrorRedirected)
        {
            using var logger = new Timer(_ => Say(status().Text), null, 10_000, 10_000);
            return work();
        }

        return WithBar(work, status);
    }

    private static T WithBar<T>(Func<T> work, Func<(double Share, string Text)> status)
    {
        var console = AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Error) });
        try
        {
            live = console;
            return console.Progress().AutoClear(true)
                .Columns(new ProgressBarColumn { Width = 16 }, new ElapsedTimeColumn(), new TaskDescriptionColumn { Alignment = Justify.Left })
                .Start(context =>
                {
                    var bar = context.AddTask("starting", maxValue: 1);
                    void Refresh(object? unused)
                    {
                        var (share, text) = status();
                        (bar.Value, bar.Description) = (Math.Min(share, 0.999), Markup.Escape(text));
                    }

                    using var refresher = new Timer(Refresh, null, 100, 100);
                    return work();
                });
        }
        finally
        {
            live = null;
        }
    }
}
