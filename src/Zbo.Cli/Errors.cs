namespace Zbo.Cli;

internal static class ExitCode
{
    public const int Answer = 0, Failed = 1, BadInput = 2, Interrupted = 130;
}

/// <summary>The black box cannot be run, or breaks the protocol in a way that no retry mends.</summary>
internal sealed class BlackBoxException(string message) : Exception(message);
