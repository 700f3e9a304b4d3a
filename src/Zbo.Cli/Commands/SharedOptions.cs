using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;
using System.Numerics;

namespace Zbo.Cli;

/// <summary>The arguments that several commands take.</summary>
internal static class SharedOptions
{
    public static Argument<string> Problem { get; } = new("problem") { Description = "The problem file, in TOML." };

    public static Option<long?> MaxEvaluations { get; } = Bounded<long>("--max-evaluations", "The most evaluations, of both costs together.", 1, long.MaxValue);

    public static Option<int?> Seed { get; } = Bounded("--seed", "The seed of the run.", int.MinValue, int.MaxValue);

    public static Option<int?> Workers { get; } = Bounded("--workers", "How many evaluations run at once.", 1, Limits.Workers);

    public static Option<string?> Report { get; } = new("--report") { Description = "Write an HTML report to this file.", HelpName = "file" };

    public static Option<bool> Global { get; } = new("--global") { Description = "Search the whole box at both levels." };

    /// <summary>The complaint if an option has taken another option for its value, as the parser lets it.</summary>
    public static string? MissingValue(ParseResult given) =>
        given.CommandResult.Children.OfType<OptionResult>()
            .SelectMany(option => option.Tokens.Where(token => token.Value is ['-', '-', ..] or "-h" or "-o" or "-?")
                .Select(token => $"{option.Option.Name} needs a value, and '{token.Value}' is an option. For a file of that name, write ./{token.Value}."))
            .FirstOrDefault();

    public static Option<T?> Bounded<T>(string name, string description, T least, T most)
        where T : struct, INumber<T> => new(name)
        {
            Description = description,
            HelpName = "number",
            CustomParser = result =>
            {
                var text = result.Tokens[0].Value;
                if (T.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) && value >= least && value <= most)
                {
                    return value;
                }

                var kind = typeof(T) == typeof(double) ? "number" : "whole number";
                result.AddError(text.Contains(',')
                    ? $"{name} is '{text}', whose comma could be read in two ways. Write a decimal point, and no thousands separator."
                    : $"{name} must be a {kind} from {least} to {most}, not '{text}'.");
                return null;
            },
        };
}
