using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Zbo.Cli;

/// <summary>Matches a number file's headings, or the labels of its rows, with the variables' names.</summary>
internal static partial class Labels
{
    public static bool IsOfNotes(string heading) => Notes().IsMatch(heading.Trim());

    /// <summary>The variable that a label names: exactly, or failing that but for case, accents, spacing and a unit in brackets. -1 if no single one.</summary>
    public static Func<string, int> Finder(string[] names)
    {
        Func<string, string>[] forms = [text => text, Folded, text => Folded(Unit().Replace(text, ""))];
        var lookups = forms.Select(form => (Form: form, Places: names.Index().ToLookup(name => form(name.Item), name => name.Index))).ToList();
        return label => lookups.Where(one => one.Form(label).Length > 0).Select(one => one.Places[one.Form(label)].ToList()).FirstOrDefault(found => found.Count > 0) is [var only] ? only : -1;
    }

    /// <summary>For each variable, its place among as many labels. Labels that name no variable are taken in order, if the others are in their places.</summary>
    public static int[] Places(string path, string[] labels, string[] names, Action<string>? warn)
    {
        int[] found = [.. labels.Select(Finder(names))];
        if (found.Where(index => index >= 0).CountBy(index => index).FirstOrDefault(uses => uses.Value > 1) is { Value: > 1 } repeated)
        {
            throw new InputException($"{path} names '{Terminal.Plain(names[repeated.Key], 60)}' more than once.");
        }

        int[] places = [.. Enumerable.Range(0, labels.Length)];
        if (Array.IndexOf(found, -1) is not (>= 0 and var stray))
        {
            Array.Sort(found, places);
            return places;
        }

        var complaint = $"{path} has '{Terminal.Plain(labels[stray], 60)}', which is none of the names {Summary.List(names, name => Terminal.Plain(name, 60))}";
        if (places.Any(place => found[place] >= 0 && found[place] != place))
        {
            throw new InputException($"{complaint}, and the others are in another order. Use the names of the problem file.");
        }

        warn?.Invoke($"{complaint}. Its numbers were taken in that order.");
        return places;
    }

    private static string Folded(string text) =>
        string.Concat(text.Normalize(NormalizationForm.FormD).ToLowerInvariant()
            .Where(c => !char.IsWhiteSpace(c) && c is not ('_' or '\'') && char.GetUnicodeCategory(c) != UnicodeCategory.NonSpacingMark));

    // An index such as [2] is no unit.
    [GeneratedRegex(@"\s*[(\[](?![0-9, ]+[)\]])[^)\]]*[)\]]\s*$")]
    private static partial Regex Unit();

    [GeneratedRegex("^(notes?|comments?|remarks?|descriptions?|labels?|names?|plans?)$", RegexOptions.IgnoreCase)]
    private static partial Regex Notes();
}
