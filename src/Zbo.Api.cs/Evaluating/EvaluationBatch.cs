using System.Collections;
using System.Diagnostics;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Evaluates batches somewhere: the extension point for clusters and queues.</summary>
public interface IEvaluator
{
    /// <summary>Reports a value for every point and then returns, or returns early once the token is cancelled.</summary>
    void Evaluate(EvaluationBatch batch, CancellationToken cancellation);
}

/// <summary>Independent points that a run waits for. It is reused for the next batch once <see cref="IEvaluator.Evaluate"/> returns.</summary>
public sealed class EvaluationBatch
{
    private const byte Untouched = 0, Begun = 1, Reported = 2, Restored = 3;

    private readonly Replies replies;
    private readonly CheckpointWriter? journal;
    private readonly Func<Exception, bool>? isFailure;
    private Core.Batch points = null!;
    private byte[] states = [];

    // The first point's number in its leg, by which a checkpoint stores it, and in the whole run.
    private long firstOrdinal, firstNumber;

    // When each point was handed out, if anyone listens.
    private long[] handedOut = [];
    private double[] values = [];

    // The replies that are more than a cost, where the problem has such.
    private double[]?[] longReplies = [];
    private FSharpFunc<int, Core.Point>? levels;
    private int firstUnreported;

    // After a resume, the places of the points that the checkpoint did not hold.
    private int[]? missing;

    internal EvaluationBatch(Replies replies, CheckpointWriter? journal, Func<Exception, bool>? isFailure) =>
        (this.replies, this.journal, this.isFailure) = (replies, journal, isFailure);

    /// <summary>The value to report for a call that crashed or timed out. It is a NaN, which is tried again even where the cost is declared free of noise.</summary>
    public static double Lost => Core.Ledger.lost;

    /// <summary>The number of points.</summary>
    public int Count => missing?.Length ?? points.Count;

    /// <summary>Cancelled when even the evaluations under way should end. A time limit alone lets them finish.</summary>
    public CancellationToken Abort { get; internal set; }

    /// <summary>Told of each new reply, one at a time.</summary>
    internal Action<CompletedEvaluation>? Listener { get; init; }

    /// <summary>How many points have their values. Another thread may read it, and then gets a close figure.</summary>
    internal int Answered => states.Take(values.Length).Count(state => state >= Reported);

    internal bool IsComplete
    {
        get
        {
            while (firstUnreported < values.Length && states[firstUnreported] >= Reported)
            {
                firstUnreported++;
            }

            return firstUnreported == values.Length;
        }
    }

    /// <summary>Some of the points, each built when it is read.</summary>
    public IReadOnlyList<Evaluation> Points(int start, int count)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(start);
        ArgumentOutOfRangeException.ThrowIfNegative(count);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(start + count, Count, nameof(count));
        var (reader, places, first, times) = (NewReader(), missing, firstNumber, handedOut);
        return new PointList(count, index =>
        {
            var place = places?[start + index] ?? start + index;
            lock (reader)
            {
                if (place < times.Length && times[place] == 0)
                {
                    times[place] = Stopwatch.GetTimestamp();
                }

                return EvaluationId.Stamped(first + place, reader.Invoke(place));
            }
        });
    }

    /// <summary>Gives a point its value; NaN or infinity is a failure. A second report is ignored. Safe from several threads for different points.</summary>
    public void Report(int index, double value)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)Count, nameof(index));
        if (!replies.IsPlain)
        {
            ReportReply(index, [value]);
        }
        else if (states[Place(index)] < Reported)
        {
            Record(index, value);
        }
    }

    /// <summary>The same with a whole reply: the cost, the inequalities and then the equalities, or for <see cref="Level.Respond"/> y.</summary>
    /// <exception cref="ArgumentException">The reply has the wrong length for the point's level.</exception>
    public void ReportReply(int index, IReadOnlyList<double> reply)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)Count, nameof(index));
        var numbers = Checked(index, reply);
        var place = Place(index);
        if (states[place] >= Reported)
        {
            return;
        }

        if (numbers.Length == 1 || !numbers.All(double.IsFinite))
        {
            Record(index, numbers.Length == 1 ? numbers[0] : Replies.FailureIn(numbers));
            return;
        }

        (longReplies[place], values[place], states[place]) = (numbers, numbers[0], Reported);
        journal?.Append(firstOrdinal + place, numbers);
        Announce(place);
    }

    /// <summary>Whether the caller counts this exception as a failed evaluation. A cancellation is none.</summary>
    internal bool IsFailure(Exception error) => isFailure is not null && !Abort.IsCancellationRequested && isFailure(error);

    /// <summary>The index of the point with this id, or null if it is not here or has its value.</summary>
    internal int? OpenIndex(long id)
    {
        var place = EvaluationId.Number(id) - firstNumber;
        var isOpen = place >= 0 && place < values.Length && states[place] < Reported && PointAt((int)place).Id == id;
        return !isOpen ? null : missing is null ? (int)place : Array.BinarySearch(missing, (int)place);
    }

    /// <summary>The evaluations that came from the checkpoint.</summary>
    internal IEnumerable<CompletedEvaluation> Restorations() =>
        Enumerable.Range(0, values.Length).Where(place => states[place] == Restored).Select(Completed);

    /// <summary>The evaluation at a place that has its reply.</summary>
    internal CompletedEvaluation Completed(int place) => new(PointAt(place), ReplyAt(place), null);

    /// <summary>The first and the last of a whole batch, where they did not fail.</summary>
    internal IEnumerable<CompletedEvaluation> Ends() => new[] { 0, values.Length - 1 }.Where(place => double.IsFinite(values[place])).Select(Completed);

    private double[] ReplyAt(int place) => (replies.IsPlain ? null : longReplies[place]) ?? [values[place]];

    private Evaluation PointAt(int place)
    {
        lock (replies)
        {
            return EvaluationId.Stamped(firstNumber + place, (levels ??= NewReader()).Invoke(place));
        }
    }

    private void Announce(int place)
    {
        if (Listener is { } listener)
        {
            TimeSpan? elapsed = handedOut[place] == 0 ? null : Stopwatch.GetElapsedTime(handedOut[place]);
            var completed = new CompletedEvaluation(PointAt(place), new Listed<double>(ReplyAt(place)), elapsed);
            lock (listener)
            {
                listener(completed);
            }
        }
    }

    private double[] Checked(int index, IReadOnlyList<double> reply)
    {
        lock (replies)
        {
            return replies.Checked(CoreAdapter.FromCore((levels ??= NewReader()).Invoke(Place(index)).Level), reply);
        }
    }

    /// <summary>What the gate is told, once every reply is in.</summary>
    internal double[] Rows() => replies.IsPlain ? values : replies.Rows(points, ReplyAt);

    internal void Record(int index, double value)
    {
        var place = Place(index);
        values[place] = value;
        states[place] = Reported;
        journal?.Append(firstOrdinal + place, value);
        Announce(place);
    }

    internal void Reset(Core.Batch batch, long ordinal, long beforeLeg, StoredValues? stored)
    {
        (points, firstOrdinal, firstNumber, firstUnreported, missing, levels) = (batch, ordinal, beforeLeg + ordinal, 0, null, null);
        handedOut = Listener is null ? [] : new long[batch.Count];
        longReplies = replies.IsPlain ? [] : new double[batch.Count][];
        values = new double[batch.Count];
        if (states.Length < batch.Count)
        {
            states = new byte[batch.Count];
        }

        states.AsSpan(0, batch.Count).Clear();
        if (stored is not null)
        {
            Restore(stored);
        }
    }

    internal FSharpFunc<int, Core.Point> NewReader() => points.Reader.Invoke(null!);

    /// <summary>Reads a point, and counts it as a call made.</summary>
    internal Core.Point Begin(FSharpFunc<int, Core.Point> reader, int index)
    {
        var place = Place(index);
        states[place] = Begun;
        if (Listener is not null)
        {
            handedOut[place] = Stopwatch.GetTimestamp();
        }

        return reader.Invoke(place);
    }

    /// <summary>The same as a copy, with its id.</summary>
    internal Evaluation BeginCopy(FSharpFunc<int, Core.Point> reader, int index) => EvaluationId.Stamped(firstNumber + Place(index), Begin(reader, index));

    /// <summary>The calls of a batch that was cut short, which the gate has not counted.</summary>
    internal Core.Tally Unfinished()
    {
        var reader = NewReader();
        long upper = 0, lower = 0, failed = 0;
        for (var place = 0; place < values.Length; place++)
        {
            if (states[place] != Untouched)
            {
                _ = reader.Invoke(place).Level.IsUpper ? upper++ : lower++;
                failed += states[place] >= Reported && !double.IsFinite(values[place]) && !Core.Ledger.isRuledOut(values[place]) ? 1 : 0;
            }
        }

        return new Core.Tally(upper, lower, failed);
    }

    /// <summary>How many of those were calls of the follower's solver.</summary>
    internal int UnfinishedResponses()
    {
        var reader = NewReader();
        return replies.IsPlain ? 0 : Enumerable.Range(0, values.Length).Count(place => states[place] != Untouched && reader.Invoke(place).Level.IsRespond);
    }

    private int Place(int index) => missing is null ? index : missing[index];

    private void Restore(StoredValues stored)
    {
        List<int> absent = [];
        for (var place = 0; place < values.Length; place++)
        {
            if (!replies.IsPlain && stored.Replies.TryGetValue(firstOrdinal + place, out var reply))
            {
                (longReplies[place], values[place], states[place]) = (reply, reply[0], Restored);
            }
            else if (stored.TryGet(firstOrdinal + place, out values[place]))
            {
                states[place] = Restored;
            }
            else
            {
                absent.Add(place);
            }
        }

        missing = [.. absent];
    }

    private sealed class PointList(int count, Func<int, Evaluation> read) : IReadOnlyList<Evaluation>
    {
        public int Count => count;

        public Evaluation this[int index]
        {
            get
            {
                ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)count, nameof(index));
                return read(index);
            }
        }

        public IEnumerator<Evaluation> GetEnumerator() => Enumerable.Range(0, count).Select(index => this[index]).GetEnumerator();

        IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
    }
}
