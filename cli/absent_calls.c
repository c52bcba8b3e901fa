/* See absent_calls.py. */
void absent_function(void);

void absent_function(void)
{
}
