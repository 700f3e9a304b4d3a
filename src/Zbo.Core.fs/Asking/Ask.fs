namespace Zbo.Core

/// A computation that is finished, or asks for evaluations and goes on with their values. A failed one is NaN.
[<NoEquality; NoComparison>]
type Ask<'T> =
    /// The result.
    | Done of 'T
    /// A batch to evaluate, and the function that goes on from its values.
    | Evaluate of Batch * (float[] -> Ask<'T>)

/// A continuation that can take on one more step.
type internal IChain<'T> =
    abstract Then: ('T -> Ask<'U>) -> (float[] -> Ask<'U>)

/// Resumes, and then goes on. A further step joins `next` instead of wrapping the chain, so that an inner loop's
/// batches cost one link each, however deep the loop is nested.
[<Sealed>]
type internal Chain<'S, 'T>(resume: float[] -> Ask<'S>, next: 'S -> Ask<'T>) =
    inherit FSharpFunc<float[], Ask<'T>>()

    static member Bind(ask: Ask<'S>, next: 'S -> Ask<'T>) : Ask<'T> =
        match ask with
        | Done result -> next result
        | Evaluate(batch, resume) ->
            match box resume with
            | :? IChain<'S> as chain -> Evaluate(batch, chain.Then next)
            | _ -> Evaluate(batch, Unchecked.unbox (Chain<'S, 'T>(resume, next)))

    override _.Invoke(values: float[]) : Ask<'T> = Chain<'S, 'T>.Bind(resume values, next)

    interface IChain<'T> with
        member _.Then(last: 'T -> Ask<'U>) : float[] -> Ask<'U> =
            Unchecked.unbox (Chain<'S, 'U>(resume, fun result -> Chain<'T, 'U>.Bind(next result, last)))

/// Composing and answering asks.
[<RequireQualifiedAccess>]
module Ask =
    /// Goes on with the result.
    let bind (next: 'T -> Ask<'U>) (ask: Ask<'T>) : Ask<'U> = Chain<'T, 'U>.Bind(ask, next)

    /// Changes the result.
    let map (change: 'T -> 'U) (ask: Ask<'T>) : Ask<'U> = bind (change >> Done) ask

    /// The values of a batch.
    let values (batch: Batch) : Ask<float[]> =
        if batch.Count = 0 then Done [||] else Evaluate(batch, Done)

    /// The values at points that are in hand.
    let points (points: Point[]) : Ask<float[]> = values (Batch.ofPoints points)

    /// The whole reply to each point of a batch, perhaps padded. A failed one is all NaN.
    let internal replies (batch: Batch) : Ask<float[][]> =
        values batch
        |> map (fun all -> if batch.Count = 0 then [||] else Array.chunkBySize (all.Length / batch.Count) all)

    /// The cost at each point of a batch, whatever else the replies hold.
    let internal costs (batch: Batch) : Ask<float[]> =
        values batch
        |> map (fun all ->
            if all.Length = batch.Count then
                all
            else
                Array.init batch.Count (fun i -> all[i * (all.Length / batch.Count)]))

    /// Runs independent asks side by side, merging their batches so that workers have more to share.
    let rec all (asks: Ask<'T>[]) : Ask<'T[]> =
        let waiting =
            asks
            |> Array.choose (function
                | Evaluate(batch, _) -> Some batch
                | Done _ -> None)
        let share (values: float[]) (width: int) (start: int) (ask: Ask<'T>) =
            match ask with
            | Done _ -> ask, start
            | Evaluate(batch, resume) ->
                resume (Array.sub values start (width * batch.Count)), start + width * batch.Count
        if waiting.Length = 0 then
            Done(
                asks
                |> Array.choose (function
                    | Done result -> Some result
                    | Evaluate _ -> None)
            )
        else
            let merged = Batch.concat waiting
            Evaluate(
                merged,
                fun values -> all (fst (Array.mapFold (share values (values.Length / max 1 merged.Count)) 0 asks))
            )

    /// Runs two independent asks side by side.
    let both (first: Ask<'T>) (second: Ask<'U>) : Ask<'T * 'U> =
        all [| map box first; map box second |] |> map (fun results -> unbox results[0], unbox results[1])

    /// Applies the step to the state for each index below the count.
    let repeat (count: int) (step: int -> 'T -> Ask<'T>) (start: 'T) : Ask<'T> =
        let rec from (index: int) (ask: Ask<'T>) =
            match ask with
            | Done state when index < count -> from (index + 1) (step index state)
            | Done _ -> ask
            | Evaluate(batch, resume) -> Evaluate(batch, fun values -> from index (resume values))
        from 0 (Done start)

    /// Runs an ask for each item, so many side by side at a time, which bounds the memory that they hold.
    let internal inGroups (size: int) (job: 'T -> Ask<'U>) (items: 'T[]) : Ask<'U[]> =
        let groups = Array.chunkBySize (max 1 (min size items.Length)) items
        repeat groups.Length (fun k sofar -> all (Array.map job groups[k]) |> map (Array.append sofar)) [||]

    /// An ask whose batches are answered by other asks, which carry a state from one to the next.
    let rec internal through (answer: 'M -> Batch -> Ask<float[] * 'M>) (memory: 'M) (ask: Ask<'T>) : Ask<'T * 'M> =
        match ask with
        | Done result -> Done(result, memory)
        | Evaluate(batch, resume) ->
            answer memory batch |> bind (fun (values, next) -> through answer next (resume values))

    /// The same with no state.
    let internal translate (answer: Batch -> Ask<float[]>) (ask: Ask<'T>) : Ask<'T> =
        through (fun () -> answer >> map (fun values -> values, ())) () ask |> map fst

    /// The result, with the number of evaluations that were asked for.
    let counted (ask: Ask<'T>) : Ask<'T * int64> =
        let rec from (count: int64) (ask: Ask<'T>) =
            match ask with
            | Done result -> Done(result, count)
            | Evaluate(batch, resume) -> Evaluate(batch, fun values -> from (count + int64 batch.Count) (resume values))
        from 0L ask

    /// The result, or None as soon as it would take more than so many evaluations.
    let rec internal within (allowed: int) (ask: Ask<'T>) : Ask<'T option> =
        match ask with
        | Done result -> Done(Some result)
        | Evaluate(batch, _) when batch.Count > allowed -> Done None
        | Evaluate(batch, resume) -> Evaluate(batch, resume >> within (allowed - batch.Count))

    /// Evaluates a batch on the calling thread. A cost gets copies, which it may change and keep.
    let evaluate (costs: Costs) (batch: Batch) : float[] =
        let read = batch.Reader()
        Array.init batch.Count (fun i ->
            let point = read i
            (if point.Level.IsUpper then costs.Upper else costs.Lower)
                (Array.copy point.X)
                (Array.copy point.Y)
                point.Seed)

    /// Answers every batch on the calling thread, with no budget.
    [<TailCall>]
    let rec run (costs: Costs) (ask: Ask<'T>) : 'T =
        match ask with
        | Done result -> result
        | Evaluate(batch, resume) -> run costs (resume (evaluate costs batch))

/// The `ask { ... }` expression: `let!` waits for values, and `and!` asks side by side. `for` asks in turn.
type AskBuilder internal () =
    /// An `if` without an `else`.
    member inline _.Zero() : Ask<unit> = Done()
    /// Holds a body back until it is needed.
    member inline _.Delay([<InlineIfLambda>] body: unit -> Ask<'T>) : unit -> Ask<'T> = body
    /// Starts the expression.
    member inline _.Run([<InlineIfLambda>] body: unit -> Ask<'T>) : Ask<'T> = body ()
    /// One statement after another.
    member inline _.Combine(first: Ask<unit>, rest: unit -> Ask<'T>) : Ask<'T> = Ask.bind rest first
    /// A `for` loop.
    member _.For(items: seq<'T>, body: 'T -> Ask<unit>) : Ask<unit> =
        let all = Array.ofSeq items
        Ask.repeat all.Length (fun k () -> body all[k]) ()
    /// `return`.
    member inline _.Return(result: 'T) : Ask<'T> = Done result
    /// `return!`.
    member inline _.ReturnFrom(ask: Ask<'T>) : Ask<'T> = ask
    /// `let!`.
    member inline _.Bind(ask: Ask<'T>, next: 'T -> Ask<'U>) : Ask<'U> = Ask.bind next ask
    /// `and!`.
    member inline _.MergeSources(first: Ask<'T>, second: Ask<'U>) : Ask<'T * 'U> = Ask.both first second

/// Brings `ask { ... }` into scope.
[<AutoOpen>]
module AskExpression =
    /// Builds a computation that asks for evaluations.
    let ask: AskBuilder = AskBuilder()
