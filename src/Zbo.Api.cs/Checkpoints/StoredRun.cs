using System.Buffers.Binary;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace Zbo;

/// <summary>Reads checkpoints.</summary>
public static class Checkpoint
{
    /// <summary>The answer, counts and history in a checkpoint, whichever release wrote it. A run may be writing it meanwhile.</summary>
    /// <exception cref="CheckpointException">The file is missing, damaged or not a checkpoint.</exception>
    public static BilevelResult Read(string path)
    {
        try
        {
            using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
            return StoredRun.Read(file, path).Result() ?? throw new CheckpointException($"The checkpoint {path} holds no answer yet.");
        }
        catch (Exception error) when (error is (IOException and not CheckpointException) or UnauthorizedAccessException)
        {
            throw new CheckpointException($"The checkpoint {path} cannot be read: {error.Message}", error);
        }
    }

    /// <summary>Whether the file is a checkpoint of another method than this one.</summary>
    internal static bool IsOfAnother(string? path, BilevelMethod method)
    {
        try
        {
            using var file = new FileStream(path ?? "", FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
            return StoredRun.Read(file, path!).Header is { } stored && stored.Differences(stored with { Method = method.Signature }).Count > 0;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            return false;
        }
    }
}

/// <summary>All that a checkpoint holds.</summary>
internal sealed class StoredRun
{
    private readonly List<(long Spent, StoredValues Values)> legs = [];

    public RunHeader? Header { get; private set; }

    public Leg? Leg { get; private set; }

    public StoredValues Values { get; private set; } = new();

    public List<BudgetChange> Budgets { get; } = [];

    public List<HistoryPoint> History { get; } = [];

    public int HistoryBeforeLeg { get; private set; }

    public BilevelResult? Answer { get; private set; }

    public Core.Tally Counts { get; private set; }

    /// <summary>How many of the lower calls were the solver's.</summary>
    public long Responses { get; private set; }

    /// <summary>Where the last whole record ends.</summary>
    public long GoodLength { get; private set; }

    public BudgetChange LatestLimits => Budgets.Count > 0 ? Budgets[^1] : new(0, Leg!.Budget, 0, Leg.MaxResponses, Leg.Target);

    public static StoredRun Read(Stream stream, string path)
    {
        var (stored, first) = (new StoredRun(), new byte[Frames.FirstLine.Length]);
        var line = first.AsSpan(0, stream.ReadAtLeast(first, first.Length, throwOnEndOfStream: false));
        if (!Frames.FirstLine.StartsWith(line) && !Frames.FirstLineOfFormat1.StartsWith(line))
        {
            throw new CheckpointException(line.StartsWith(Frames.Magic)
                ? $"The checkpoint {path} has a newer format than this version reads. Upgrade Zbo."
                : $"{path} is not a Zbo checkpoint. Choose another file name.");
        }

        try
        {
            while (Frames.Read(stream) is var (kind, payload))
            {
                stored.Take(kind, payload);
                stored.GoodLength = stream.Position;
            }

            return stored;
        }
        catch (Exception error) when (error is InvalidDataException or JsonException or EndOfStreamException)
        {
            throw new CheckpointException($"The checkpoint {path} is corrupt: {error.Message}. Restore a copy, or move it away to start afresh.", error);
        }
    }

    public BilevelResult? Result() => Answer is null ? null : Answer with
    {
        UpperEvaluations = Math.Max(Answer.UpperEvaluations, Counts.UpperCalls),
        LowerEvaluations = Math.Max(Answer.LowerEvaluations, Counts.LowerCalls - Responses),
        Responses = Math.Max(Answer.Responses, Responses),
        FailedEvaluations = Math.Max(Answer.FailedEvaluations, Counts.FailedCalls),
        History = new HistoryTable(History),
    };

    /// <summary>The first number of each stored reply to the run's call of this number. A leg may begin amid an earlier one's last batch.</summary>
    public IEnumerable<double> RepliesTo(long number) => legs.Where(leg => leg.Spent <= number).Select(leg => leg.Values.First(number - leg.Spent)).OfType<double>();

    private static T Parse<T>(byte[] payload, JsonTypeInfo<T> type) => JsonSerializer.Deserialize(payload, type) ?? throw new InvalidDataException("a record is empty");

    private void Take(FrameKind kind, byte[] payload)
    {
        if ((Header is null) != (kind == FrameKind.Header))
        {
            throw new InvalidDataException("the run's header is not first, or not alone");
        }

        switch (kind)
        {
            case FrameKind.Header:
                Header = Parse(payload, StoredJson.Default.RunHeader);
                break;
            case FrameKind.Leg:
                (Leg, Values, HistoryBeforeLeg) = (Parse(payload, StoredJson.Default.Leg), new StoredValues(), History.Count);
                Counts = new(Leg.UpperEvaluations, Leg.LowerEvaluations, Leg.FailedEvaluations);
                Budgets.Clear();
                legs.Add((Leg.Spent, Values));
                break;
            case FrameKind.Values:
                TakeValues(payload);
                break;
            case FrameKind.Replies:
                TakeReplies(payload);
                break;
            case FrameKind.Solves:
                Responses = payload.Length == sizeof(long) ? BinaryPrimitives.ReadInt64LittleEndian(payload) : throw new InvalidDataException("a count has the wrong length");
                break;
            case FrameKind.Budget:
                Budgets.Add(Parse(payload, StoredJson.Default.BudgetChange));
                break;
            case FrameKind.History:
                History.Add(Parse(payload, StoredJson.Default.HistoryPoint));
                break;
            case FrameKind.Answer:
                var seconds = Parse(payload, StoredJson.Default.StoredTime).Seconds;
                Answer = Parse(payload, StoredJson.Default.BilevelResult) with { Elapsed = seconds is >= 0 and < 1e11 ? TimeSpan.FromSeconds(seconds.Value) : null };
                break;
            default:
                throw new InvalidDataException($"a record has the unknown kind {(byte)kind}");
        }
    }

    private void TakeReplies(byte[] payload)
    {
        using var reader = new BinaryReader(new MemoryStream(payload));
        while (reader.BaseStream.Position < payload.Length)
        {
            var (ordinal, count) = (reader.ReadInt64(), reader.ReadInt32());
            Values.Replies[ordinal] = count > 0 && count <= payload.Length / sizeof(double)
                ? [.. Enumerable.Range(0, count).Select(_ => reader.ReadDouble())]
                : throw new InvalidDataException("a reply has an impossible length");
        }
    }

    private void TakeValues(byte[] payload)
    {
        using var reader = new BinaryReader(new MemoryStream(payload));
        Counts = new(reader.ReadInt64(), reader.ReadInt64(), reader.ReadInt64());
        while (reader.BaseStream.Position < payload.Length)
        {
            var (first, count) = (reader.ReadInt64(), reader.ReadInt32());
            for (var i = 0; i < count; i++)
            {
                Values.Add(first >= 0 ? first + i : throw new InvalidDataException("an evaluation has a negative number"), reader.ReadDouble());
            }
        }
    }
}
