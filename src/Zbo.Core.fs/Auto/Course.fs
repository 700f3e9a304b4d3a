namespace Zbo.Core

/// Where a run of Auto stands.
[<NoEquality; NoComparison>]
type internal Course = {
    Search: Search
    Opened: FirstReplies
    /// The caller's start, the pairs from which the run has started again, and whether y's box is still to be searched.
    Origin: Pair
    Restarts: Pair list
    IsChallengeDue: bool
    /// The referee's report, once the run has ended.
    FinalReport: Report option
    /// The noise that the referee has found in each level, which counts as declared from then on.
    Declared: Noise * Noise
    /// The latest replies, for as long as no constraint has bound.
    Inside: float[][] option
    /// This search's refutations that gained nothing, and its value at the last one.
    Fruitless: int
    RefutedAt: float
    /// The iterations in a row that failed evaluations have cut short.
    Setbacks: int
}

/// Starting a course, and changing it: to another search, or to another start.
[<RequireQualifiedAccess>]
module internal Course =
    let start (context: Context) (first: FirstReplies) : Course =
        let mayIgnore = Layout.hasConstraints context.Layout && not (OwnSolver.isGiven context)
        {
            Search = Starting first
            Opened = first
            Origin = context.Task.StartX, first.FirstY
            Restarts = []
            IsChallengeDue = FollowerChecks.price context false > 0
            FinalReport = None
            Declared = context.Task.UpperNoise, context.Task.LowerNoise
            Inside = if mayIgnore && Slack.holds context.Layout first.Replies then Some first.Replies else None
            Fruitless = 0
            RefutedAt = infinity
            Setbacks = 0
        }

    /// The context with all that is known of the noise, and with the latest start.
    let informed (course: Course) (context: Context) : Context =
        let x, y = defaultArg (List.tryHead course.Restarts) (context.Task.StartX, context.Task.StartY)
        let upper, lower = course.Declared
        {
            context with
                Task = { context.Task with StartX = x; StartY = y; UpperNoise = upper; LowerNoise = lower }
        }

    /// The latest replies, if the search ignores constraints that there are.
    let ignored (course: Course) : float[][] option =
        course.Inside
        |> Option.filter (fun _ -> course.Search.IsDescending || course.Search.IsAveraged || course.Search.IsSketched)

    let candidate (context: Context) (course: Course) : Candidate =
        Option.foldBack Slack.widened (ignored course) (Search.candidate context course.Search)

    let handedTo (course: Course) (search: Search) : Course = {
        course with
            Search = search
            Fruitless = 0
            RefutedAt = infinity
    }

    /// Models take over from the last answer that was inside the constraints.
    let bound (context: Context) (course: Course) : Ask<Course option> =
        if course.Search.IsStarting then
            Plan.first context false course.Opened
        else
            Plan.next context [ Binding ] (candidate context course) course.Search
        |> Attempt.map (handedTo { course with Inside = None })

    /// Moves on to a search's next state, unless that ignores a constraint which it has come to.
    let watched
        (context: Context)
        (go: Course -> Ask<Course option>)
        (course: Course)
        (search: Search)
        : Ask<Course option> =
        let next = { course with Search = search }
        if (ignored next).IsNone then
            go next
        else
            let basePoint = (Search.candidate context (Starting course.Opened)).BasePoint
            let answer = Search.answer context search
            Slack.watch (Context.part -1 context) basePoint (answer.X, answer.Y)
            |> Ask.bind (fun replies ->
                if replies.IsSome then
                    go { next with Inside = replies }
                else
                    bound (Context.part -2 context) course)

    let restarted (context: Context) (course: Course) (pair: Pair) : Ask<Course option> =
        let basePoint = BasePoint.create context course.Opened.FirstSeed pair
        Attempt.both
            (BasePoint.reply basePoint Upper)
            (if context.Layout.HasLowerCost then
                 BasePoint.reply basePoint Lower
             else
                 Done(Some [| 0.0 |]))
        |> Attempt.map (fun (upper, lower) -> {
            start context { course.Opened with FirstY = snd pair; Replies = [| upper; lower |] } with
                Origin = course.Origin
                Restarts = pair :: course.Restarts
                IsChallengeDue = course.IsChallengeDue
        })
