using System.Globalization;
using System.Text.RegularExpressions;

namespace Zbo;

/// <summary>A length of time as people write it. TimeSpan.Parse reads both 48 and 48:00:00 as 48 days.</summary>
internal static partial class TimeText
{
    /// <exception cref="FormatException">The text is neither seconds nor [days.]hours:minutes:seconds.</exception>
    public static TimeSpan Parse(string text)
    {
        var clock = Clock().Match(text);
        double Part(string name) => clock.Groups[name] is { Success: true } part ? double.Parse(part.Value, CultureInfo.InvariantCulture) : 0;
        var seconds = clock.Success ? (clock.Groups["minus"].Success ? -1 : 1) * ((((24 * Part("days")) + Part("hours")) * 3600) + (60 * Part("minutes")) + Part("seconds"))
            : double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number
            : double.NaN;
        return double.IsNaN(seconds) ? throw new FormatException($"MaxTime is '{text}'. Write seconds, as in 600, or hours, minutes and seconds, as in 00:10:00.")
            : Math.Abs(seconds) < TimeSpan.MaxValue.TotalSeconds ? TimeSpan.FromTicks((long)Math.Round(seconds * TimeSpan.TicksPerSecond))
            : seconds > 0 ? TimeSpan.MaxValue : TimeSpan.MinValue;
    }

    [GeneratedRegex(@"^\s*(?<minus>-)?((?<days>[0-9]+)[.:-])?(?<hours>[0-9]+):(?<minutes>[0-5]?[0-9]):(?<seconds>[0-5]?[0-9](\.[0-9]+)?)\s*$")]
    private static partial Regex Clock();
}
