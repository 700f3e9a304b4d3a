namespace Zbo.Cli;

/// <summary>What the tool accepts. docs/limits.md lists the same.</summary>
internal static class Limits
{
    public const int ProblemFileMegabytes = 16;
    public const int ResultFileMegabytes = 1000;
    public const int Nesting = 16;
    public const int Variables = NumberFile.MostNumbers;
    public const int ReplyBytes = 1 << 20;
    public const int ReplyBytesPerNumber = 64;
    public const int TracedY = 10_000;
    public const int Workers = 4096;
}
